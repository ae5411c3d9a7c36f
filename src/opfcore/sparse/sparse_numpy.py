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


class Terms:
    def __init__(
        self, row: Indices, column: Indices, weight: Floats, variable: Indices, coefficients: Floats,
        gradient: Floats, curvature: Floats,
    ) -> None:  # fmt: skip
        self._linear, self._weight = Product(row, column), weight
        self._variable, self._coefficients = variable, coefficients
        self._gradient, self._curvature = gradient, curvature

    def evaluate(self, x: Floats, rows: Floats) -> float:
        rows.fill(0)
        self._linear.add(self._weight, x, rows)
        at = x[self._variable]
        value = slope = bend = np.zeros(len(at))
        for coefficient in self._coefficients.T:
            value, slope, bend = value * at + coefficient, slope * at + value, bend * at + 2 * slope
        self._gradient[:] = np.bincount(self._variable, slope, len(self._gradient))
        self._curvature[:] = bend
        return float(value.sum())


def components(count: int, first: Indices, second: Indices) -> Indices:
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1]
