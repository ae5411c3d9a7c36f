"""Drop-in replacements for functions of PYPOWER and pandapower. docs/migrating.md lists the differences."""

from opfpy.compat.pandapower import rundcopp, runopp
from opfpy.compat.pypower import opf, rundcopf, rundcpf, runopf, runopf_w_res, runpf

__all__ = ["opf", "rundcopf", "rundcopp", "rundcpf", "runopf", "runopf_w_res", "runopp", "runpf"]
