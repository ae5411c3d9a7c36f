"""A symmetric matrix of dense blocks, and what a linear solver for it must offer."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from opfcore.arrays import Floats, Indices, Mask, as_indices


@dataclass(frozen=True)
class BlockPattern:
    """Values are `count` full diagonal blocks, then block (row, column) of each edge; each by columns."""

    count: int
    size: int
    edge_row: Indices
    edge_column: Indices
    is_dual: Mask  # for each scalar row; a solver that does not pivot shifts these downwards

    def scalar_entries(self) -> tuple[Indices, Indices]:
        """The row and the column of every value."""
        diagonal, within = np.arange(self.count), np.arange(self.size)
        rows = np.concatenate([diagonal, self.edge_row])[:, None] * self.size + np.tile(within, self.size)
        columns = np.concatenate([diagonal, self.edge_column])[:, None] * self.size
        return as_indices(rows.ravel()), as_indices((columns + np.repeat(within, self.size)).ravel())


class LinearSolver(Protocol):
    def blank(self) -> "LinearSolver":
        """Another solver of this kind, not yet analysed."""

    def analyse(self, pattern: BlockPattern, order: Indices) -> None:
        """Prepare for matrices of this pattern, eliminating the blocks in this order."""

    def factor(self, values: Floats) -> tuple[int, int]:
        """Factorise, and return the numbers of negative and of zero eigenvalues."""

    def solve(self, rhs: Floats, solution: Floats) -> None: ...
