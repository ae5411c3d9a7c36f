from collections.abc import Callable

from opfcore.arrays import Floats, Indices, Mask
from opfcore.kkt.layout import Sparsity
from opfcore.linear.blocks import BlockPattern

class Reduction:
    pattern: BlockPattern
    values: Floats
    rhs: Floats
    solution: Floats
    slots: Indices
    def __init__(
        self, sparsity: Sparsity, order: Callable[[BlockPattern], Indices], threads: int = 1
    ) -> None: ...
    def skip(self, idle_rows: Mask | None) -> None: ...
    def assemble(self, hessian: Floats, jacobian: Floats, diagonal: Floats) -> int: ...
    def reduce(self, rhs: Floats) -> None: ...
    def expand(self, solution: Floats) -> None: ...
    def residual(self, out: Floats) -> float: ...
