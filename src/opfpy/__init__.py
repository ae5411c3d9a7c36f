"""A fast AC optimal power flow solver that says why a case has no solution."""

from opfpy import compat, methods
from opfpy.batch import solve_many
from opfpy.batch.profiles import read_profiles
from opfpy.batch.scenario import Scenario
from opfpy.errors import CaseError
from opfpy.flow import power_flow
from opfpy.loading import load
from opfpy.minimization import NLP, NLPResult, check_derivatives, minimize
from opfpy.model import Model, solve
from opfpy.network import Network
from opfpy.problems.terms import Constraint, CostTerm
from opfpy.result import Result
from opfpy.storage import load_result
from opfpy.studies.screening import screen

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
