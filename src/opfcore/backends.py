"""The two sets of kernels, and the linear solvers by name."""

from functools import cache
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from opfcore.arrays import Indices
from opfcore.linear import block_ldl, ordering
from opfcore.linear.blocks import BlockPattern, LinearSolver
from opfcore.linear.scalar_solver import ScalarSolver

if TYPE_CHECKING:
    from opfcore.equations import power
    from opfcore.kkt import reduction
    from opfcore.pairs import ncp, newton
    from opfcore.sparse import sparse

_FOLDERS = {"ncp": "pairs", "newton": "pairs", "power": "equations", "reduction": "kkt", "sparse": "sparse"}
_VECTORISED = "newton", "power"


class Kernels:
    """The modules of one set. A compiled module and its NumPy twin have the same names and signatures."""

    if TYPE_CHECKING:
        ncp, newton, power, reduction, sparse = ncp, newton, power, reduction, sparse

    def __init__(self, name: str, instruction_set: str | None = None) -> None:
        self.name, self.instruction_set = name, instruction_set or block_ldl.instruction_sets()[0]
        for module, folder in _FOLDERS.items():
            build = "_avx2" if module in _VECTORISED and self.instruction_set == "avx2" else ""
            suffix = {"compiled": build, "numpy": "_numpy"}[name]
            setattr(self, module, import_module(f"opfcore.{folder}.{module}{suffix}"))

    def order(self, pattern: BlockPattern) -> Indices:
        return (ordering if self.name == "compiled" else _superlu()).order(pattern)

    def linear_solver(self, name: str, threads: int = 1) -> LinearSolver:
        if name == "ldl":
            return ScalarSolver(ordering.require_suitesparse().LDL)
        if self.name == "numpy":
            return ScalarSolver(_superlu().SuperLU)
        return block_ldl.BlockLDL(threads, self.instruction_set)


def _superlu() -> ModuleType:
    """Imported late: SciPy's sparse solvers take longer to load than a small grid takes to solve."""
    return import_module("opfcore.linear.superlu")


@cache
def kernels_named(name: str) -> Kernels:
    """The best build of a set, looked up once."""
    return Kernels(name)
