"""Method objects, to pass as `method=` with parameters of your own. docs/methods.md lists the parameters."""

from opfpy.solvers.complementarity import JacobianSmoothing, Semismooth, Smoothing
from opfpy.solvers.correctors import (
    CompositeNewton,
    MultipleCentrality,
    MultiplePredictorCorrector,
    PredictorCorrector,
)
from opfpy.solvers.interior import PrimalDual
from opfpy.solvers.trust_region import SL1QP, ByrdOmojokun, ModifiedByrdOmojokun

__all__ = [
    "SL1QP",
    "ByrdOmojokun",
    "CompositeNewton",
    "JacobianSmoothing",
    "ModifiedByrdOmojokun",
    "MultipleCentrality",
    "MultiplePredictorCorrector",
    "PredictorCorrector",
    "PrimalDual",
    "Semismooth",
    "Smoothing",
]
