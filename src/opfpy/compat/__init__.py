"""Stand-ins for functions of PYPOWER and pandapower. docs/migrating.md lists the differences."""

from opfpy.compat.pandapower import runopp
from opfpy.compat.pypower import runopf, runpf

__all__ = ["runopf", "runopp", "runpf"]
