"""A fast AC optimal power flow solver that says why a case has no solution."""

from opfpy import compat, methods
from opfpy.api import Model, solve
from opfpy.batch.many import solve_many
from opfpy.batch.profiles import read_profiles
from opfpy.batch.scenario import Scenario
from opfpy.errors import CaseError
from opfpy.minimization.api import NLP, NLPResult, check_derivatives, minimize
from opfpy.network.model import Network
from opfpy.powerflow.flow import power_flow
from opfpy.powerflow.screening import screen
from opfpy.problems.terms import Constraint, CostTerm
from opfpy.results.result import Result
from opfpy.results.storage import load_result
from opfpy.sources.loading import load

__version__ = "0.1.0"

__all__ = [
    "NLP",
    "CaseError",
    "Constraint",
    "CostTerm",
    "Model",
    "NLPResult",
    "Network",
    "Result",
    "Scenario",
    "check_derivatives",
    "compat",
    "load",
    "load_result",
    "methods",
    "minimize",
    "power_flow",
    "read_profiles",
    "screen",
    "solve",
    "solve_many",
]
