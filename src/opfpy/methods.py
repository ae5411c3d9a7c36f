"""Method objects, to pass as `method=` with parameters of your own. docs/methods.md lists the parameters."""

from opfpy.solvers.correctors import (
    CompositeNewton,
    MultipleCentrality,
    MultiplePredictorCorrector,
    PredictorCorrector,
)
from opfpy.solvers.interior import PrimalDual

__all__ = [
    "CompositeNewton",
    "MultipleCentrality",
    "MultiplePredictorCorrector",
    "PredictorCorrector",
    "PrimalDual",
]
