"""Groups the unknowns of a general problem into the 4×4 blocks within which the linear solver pivots."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from opfcore.arrays import Floats, Indices, as_indices
from opfcore.kkt.layout import LOOSE
from opfpy.minimization.functions import Matrix

_SIZE = 4
_SHORT_ROW = 8  # condensing a row joins all its variables, so longer ones stay in the matrix

# The costs of a pivot, in halvings of its size. A variable that reaches a bound is no partner any more.
_BOUNDED, _WEAKEST, _UNMATCHED = 3, 40, 1000


def find_blocks(strength: Matrix, hessian: Matrix, lower: Floats, upper: Floats) -> Indices:
    """The block of each variable, then of each row. `strength` has the Jacobian's typical magnitudes."""
    m, n = strength.shape
    is_equality = (lower == upper)[n:]
    kept = np.append(
        np.ones(n, dtype=bool), is_equality | (np.bincount(strength.row, minlength=m) > _SHORT_ROW)
    )

    # An equality's diagonal entry is zero: it can only pivot with a variable, so the two are one unit.
    unit, equalities = np.arange(n + m), np.flatnonzero(is_equality)
    rows, partners = _match(strength.tocsr()[equalities].tocoo(), lower[:n], upper[:n])
    unit[n + equalities[rows]] = partners
    sizes = np.bincount(unit[kept], minlength=n + m)

    first, second = unit[np.append(n + strength.row, hessian.row)], unit[np.append(strength.col, hessian.col)]
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(n + m, n + m))
    return as_indices(_pack(graph + graph.T, sizes.tolist()))[unit]


def _match(strength: Matrix, lower: Floats, upper: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Rows and distinct variables for which the product of the entries is largest."""
    m, n = strength.shape
    usable = (strength.data > 0) & (lower < upper)[strength.col]
    row, column, size = strength.row[usable], strength.col[usable], strength.data[usable]
    if not len(row):
        return row, column
    largest = np.zeros(m)
    np.maximum.at(largest, row, size)
    is_bounded = np.isfinite(lower) | np.isfinite(upper)
    cost = 1 + np.log2(largest[row] / size).round().clip(max=_WEAKEST) + _BOUNDED * is_bounded[column]
    spare = np.arange(m)  # a column of its own for each row, since redundant rows find no variable
    places = as_indices(np.append(row, spare)), as_indices(np.append(column, n + spare))
    costs = sparse.csr_array((np.append(cost, np.full(m, _UNMATCHED)), places), shape=(m, n + m))
    rows, partners = min_weight_full_bipartite_matching(costs)
    return rows[partners < n], partners[partners < n]


def _pack(graph: Matrix, sizes: list[int]) -> list[int]:
    """Fill each block with a unit and its neighbours. Units of size 0 stay loose."""
    start, neighbours = graph.indptr.tolist(), graph.indices.tolist()
    block, count = [LOOSE] * len(sizes), 0
    for seed, size in enumerate(sizes):
        if not size or block[seed] != LOOSE:
            continue
        block[seed], members, room = count, [seed], _SIZE - size
        for member in members:
            for other in neighbours[start[member] : start[member + 1]]:
                if block[other] == LOOSE and 0 < sizes[other] <= room:
                    block[other], room = count, room - sizes[other]
                    members.append(other)
        count += 1
    return block
