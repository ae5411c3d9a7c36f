from opfcore.power import PowerEquations as PowerEquations
