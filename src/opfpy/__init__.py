"""A fast AC optimal power flow solver that says why a case has no solution."""

from opfpy.errors import CaseError
from opfpy.loading import load
from opfpy.network import Network

__all__ = ["CaseError", "Network", "load"]
