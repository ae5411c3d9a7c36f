"""Random matrices of blocks, as the linear solvers take them."""

import numpy as np
from scipy.sparse import coo_array

from opfcore.arrays import aligned_zeros, as_indices
from opfcore.linear.blocks import BlockPattern


def pattern_of(count, edges, size=4):
    """The last half of each block is dual. An edge is (row, column) with row > column."""
    row, column = np.reshape(edges, (-1, 2)).T
    is_dual = np.tile(np.arange(size) >= 2, count)
    return BlockPattern(count, size, as_indices(row), as_indices(column), is_dual)


def random_pattern(random, count, edges, size=4):
    pairs = np.column_stack(np.tril_indices(count, -1))
    return pattern_of(count, random.permutation(pairs)[:edges], size)


def mesh_pattern(side):
    node = np.arange(side * side).reshape(side, side)
    across = np.column_stack([node[:, 1:].ravel(), node[:, :-1].ravel()])
    down = np.column_stack([node[1:].ravel(), node[:-1].ravel()])
    return pattern_of(side * side, np.vstack([across, down]))


def values_of(random, pattern, diagonal_blocks):
    """With random edge blocks, small enough that no pivot block comes near to singular."""
    size, edges = pattern.size, len(pattern.edge_row)
    degree = np.bincount(np.append(pattern.edge_row, pattern.edge_column), minlength=1).max()
    off = random.uniform(-1, 1, edges * size * size) / (size * max(degree, 1))
    values = aligned_zeros((pattern.count + edges) * size * size)
    values[:] = np.append(diagonal_blocks, off)
    return values


def matrix_of(pattern, values):
    """The whole symmetric matrix, sparse."""
    rows, columns = pattern.scalar_entries()
    edge = slice(pattern.count * pattern.size**2, None)
    entries = np.append(rows, columns[edge]), np.append(columns, rows[edge])
    return coo_array((np.append(values, values[edge]), entries), shape=(pattern.count * pattern.size,) * 2)
