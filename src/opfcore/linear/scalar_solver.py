"""Lets a scalar LDLᵀ without pivoting solve a block matrix."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from opfcore.arrays import Floats, Indices, as_indices
from opfcore.linear.blocks import BlockPattern

# These make the matrix quasi-definite, so any order has pivots; refinement removes their effect.
_PRIMAL_SHIFT = 1e-8
_DUAL_SHIFT = -1e-10


class ScalarFactor(Protocol):
    def factor(self, values: Floats) -> Floats | None:
        """The pivots, or None on meeting a zero one."""

    def solve(self, x: Floats) -> Floats:
        """May overwrite x."""


class ScalarSolver:
    """`backend` takes the column starts and the rows of the permuted upper triangle."""

    def __init__(self, backend: Callable[[Indices, Indices], ScalarFactor]) -> None:
        self._backend = backend

    def blank(self) -> "ScalarSolver":
        return ScalarSolver(self._backend)

    def analyse(self, pattern: BlockPattern, order: Indices) -> None:
        from scipy import sparse

        size = pattern.count * pattern.size
        self._order = (order[:, None].astype(np.intp) * pattern.size + np.arange(pattern.size)).ravel()
        self._rank = np.empty_like(self._order)
        self._rank[self._order] = np.arange(size)
        row, column = pattern.scalar_entries()
        once = np.flatnonzero((row >= column) | (row // pattern.size != column // pattern.size))
        row, column = self._rank[row[once]], self._rank[column[once]]
        upper = sparse.csc_array((once, (np.minimum(row, column), np.maximum(row, column))), (size, size))
        self._gather = upper.data
        self._diagonal = upper.indptr[1:] - 1
        self._shift = np.where(pattern.is_dual[self._order], _DUAL_SHIFT, _PRIMAL_SHIFT)
        self._factor = self._backend(as_indices(upper.indptr), as_indices(upper.indices))
        self._singular = True

    def factor(self, values: Floats) -> tuple[int, int]:
        upper = values.take(self._gather)
        upper[self._diagonal] += self._shift
        pivots = self._factor.factor(upper)
        self._singular = pivots is None or not np.isfinite(pivots).all()
        return (0, 1) if pivots is None or self._singular else (int(np.count_nonzero(pivots < 0)), 0)

    def solve(self, rhs: Floats, solution: Floats) -> None:
        solution[:] = np.nan if self._singular else self._factor.solve(rhs.take(self._order)).take(self._rank)
