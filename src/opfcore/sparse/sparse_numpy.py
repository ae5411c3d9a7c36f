"""Sparse products, polynomials and components in NumPy and SciPy."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from opfcore.arrays import Floats, Indices


class Product:
    def __init__(self, row: Indices, column: Indices) -> None:
        shape = int(row.max(initial=0)) + 1, int(column.max(initial=0)) + 1
        self._matrix: Any = coo_array((np.zeros(len(row)), (row, column)), shape=shape)

    def add(self, values: Floats, x: Floats, out: Floats) -> None:
        if len(values):
            rows, columns = self._matrix.shape
            self._matrix.data = values
            out[:rows] += self._matrix @ x[:columns]


def polynomials(
    coefficients: Floats, variable: Indices, x: Floats, gradient: Floats, curvature: Floats
) -> float:
    at = x[variable]
    value = slope = bend = np.zeros(len(at))
    for coefficient in coefficients.T:
        value, slope, bend = value * at + coefficient, slope * at + value, bend * at + 2 * slope
    gradient += np.bincount(variable, slope, len(gradient))
    curvature[:] = bend
    return float(value.sum())


def components(count: int, first: Indices, second: Indices) -> Indices:
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1]
