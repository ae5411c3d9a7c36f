"""The two sets of kernels, and the linear solvers by name."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from opfcore import block_ldl, ordering
from opfcore.arrays import Indices
from opfcore.blocks import BlockPattern, LinearSolver
from opfcore.scalar_solver import ScalarSolver

if TYPE_CHECKING:
    from opfcore import ncp, pairs, power, reduction, sparse


class Kernels:
    """The modules of one set. A compiled module and its NumPy twin have the same names and signatures."""

    if TYPE_CHECKING:
        ncp, pairs, power, reduction, sparse = ncp, pairs, power, reduction, sparse

    def __init__(self, name: str, instruction_set: str | None = None) -> None:
        self.name, self.instruction_set = name, instruction_set or block_ldl.instruction_sets()[0]
        package = {"compiled": "opfcore", "numpy": "opfcore.reference"}[name]
        for module in "ncp", "pairs", "power", "reduction", "sparse":
            build = "_avx2" if (name, module, self.instruction_set) == ("compiled", "power", "avx2") else ""
            setattr(self, module, import_module(f"{package}.{module}{build}"))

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
    return import_module("opfcore.reference.superlu")
