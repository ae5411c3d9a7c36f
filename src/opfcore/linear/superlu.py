"""Ordering and factorisation through SciPy's SuperLU."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from opfcore.arrays import Floats, Indices, as_indices
from opfcore.linear.blocks import BlockPattern


def _symmetric_lu(matrix: Any, ordering: Any) -> Any:
    """With the pivots kept on the diagonal, LU is LDLᵀ."""
    options = {"SymmetricMode": True, "Equil": False}
    return splu(matrix, permc_spec=ordering, diag_pivot_thresh=0, relax=1, panel_size=4, options=options)


def order(pattern: BlockPattern) -> Indices:
    """Minimum degree, which SciPy offers only as part of factorising a matrix of that pattern."""
    shape = pattern.count, pattern.count
    edges = sparse.csc_array((np.ones(len(pattern.edge_row)), (pattern.edge_row, pattern.edge_column)), shape)
    dominant = sparse.csc_array(edges + edges.T + pattern.count * sparse.eye_array(pattern.count))
    return as_indices(np.argsort(_symmetric_lu(dominant, "MMD_AT_PLUS_A").perm_c))


class SuperLU:
    def __init__(self, start: Indices, row: Indices) -> None:
        upper = sparse.csc_array((np.arange(1, len(row) + 1), row, start), (len(start) - 1,) * 2)
        full = sparse.csc_array(upper + sparse.triu(upper, 1).T)
        self._gather = full.data - 1
        self._matrix: Any = full.astype(float)

    def factor(self, values: Floats) -> Floats | None:
        values.take(self._gather, out=self._matrix.data)
        try:
            self._lu = _symmetric_lu(self._matrix, "NATURAL")
        except RuntimeError:
            return None
        return self._lu.U.diagonal() if np.array_equal(self._lu.perm_r, self._lu.perm_c) else None

    def solve(self, x: Floats) -> Floats:
        return self._lu.solve(x)
