"""A fast AC optimal power flow solver that says why a case has no solution.

Start with `help(opfpy.solve)`.

>>> opfpy.solve("ieee118").status
'optimal'
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

# Each public name is imported when it is first used. If this file imported them, two threads that import two
# of our modules at once would each wait for the other, and one would find a module half made.
_HOMES = {
    "api": ("Model", "SolveOptions", "solve", "solve_many", "solve_series"),
    "batch.profiles": ("read_profiles",),
    "batch.scenario": ("Scenario",),
    "errors": ("CaseError",),
    "minimization.api": ("check_derivatives", "minimize"),
    "minimization.statement": ("NLP", "Mismatch", "Multipliers", "NLPResult"),
    "network.model": ("Network",),
    "network.quantities": ("Limit",),
    "network.storage": ("Storage",),
    "network.table": ("Table",),
    "powerflow.flow": ("power_flow",),
    "powerflow.screened": ("ScreenedOutage",),
    "powerflow.screening": ("Screening", "screen"),
    "problems.terms": ("Constraint", "CostTerm"),
    "results.batch": ("Batch",),
    "results.data": ("Diagnosis", "Security"),
    "results.moves": ("Move",),
    "results.result": ("Result",),
    "studies.saved": ("load_result",),
    "results.series.series": ("Series", "load_series"),
    "solvers.monitor": ("Iteration",),
    "sources.loading": ("load",),
}
_MODULES = ("compat", "methods")

if TYPE_CHECKING:
    from opfpy import compat, methods
    from opfpy.api import Model, SolveOptions, solve, solve_many, solve_series
    from opfpy.batch.profiles import read_profiles
    from opfpy.batch.scenario import Scenario
    from opfpy.errors import CaseError
    from opfpy.minimization.api import check_derivatives, minimize
    from opfpy.minimization.statement import NLP, Mismatch, Multipliers, NLPResult
    from opfpy.network.model import Network
    from opfpy.network.quantities import Limit
    from opfpy.network.storage import Storage
    from opfpy.network.table import Table
    from opfpy.powerflow.flow import power_flow
    from opfpy.powerflow.screened import ScreenedOutage
    from opfpy.powerflow.screening import Screening, screen
    from opfpy.problems.terms import Constraint, CostTerm
    from opfpy.results.batch import Batch
    from opfpy.results.data import Diagnosis, Security
    from opfpy.results.moves import Move
    from opfpy.results.result import Result
    from opfpy.results.series.series import Series, load_series
    from opfpy.solvers.monitor import Iteration
    from opfpy.sources.loading import load
    from opfpy.studies.saved import load_result
else:

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return import_module(f"opfpy.{name}")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(import_module(f"opfpy.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'opfpy' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


__all__ = [
    "NLP",
    "Batch",
    "CaseError",
    "Constraint",
    "CostTerm",
    "Diagnosis",
    "Iteration",
    "Limit",
    "Mismatch",
    "Model",
    "Move",
    "Multipliers",
    "NLPResult",
    "Network",
    "Result",
    "Scenario",
    "ScreenedOutage",
    "Screening",
    "Security",
    "Series",
    "SolveOptions",
    "Storage",
    "Table",
    "check_derivatives",
    "compat",
    "load",
    "load_result",
    "load_series",
    "methods",
    "minimize",
    "power_flow",
    "read_profiles",
    "screen",
    "solve",
    "solve_many",
    "solve_series",
]
