from opfcore.equations.power import PowerEquations as PowerEquations
