"""Finite differences: a Hessian for a problem that has none, and a check of the derivatives that it has."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from opfcore.arrays import Floats
from opfpy.minimization.functions import Functions, Matrix
from opfpy.minimization.statement import Mismatch

_EPSILON = float(np.finfo(float).eps)
_FORWARD, _CENTRAL = _EPSILON ** (1 / 2), _EPSILON ** (1 / 3)  # the steps that balance the two errors
_NEGLIGIBLE = 1e-6


class DifferencedHessian:
    """Learns the pattern column by column, then moves all columns that share no row at once."""

    def __init__(self, functions: Functions) -> None:
        self._functions, n = functions, functions.n
        self._pattern: Matrix = sparse.coo_array((n, n))
        self._groups = [(np.arange(n), np.zeros(0, dtype=int))]  # the columns of each, and their entries

    def __call__(self, x: Floats, y: Floats) -> Matrix:
        functions = self._functions
        size = _FORWARD * np.maximum(np.abs(x), 1)
        step = np.where(x + size <= functions.most, size, np.where(x - size >= functions.least, -size, 0))
        here = functions.lagrangian_gradient(x, y)

        def change(columns: np.ndarray | int) -> Floats:
            moved = x.copy()
            moved[columns] += step[columns]
            return functions.lagrangian_gradient(moved, y) - here

        values, is_complete = self._by_groups(change)
        if not is_complete:
            self._learn(change)
            values, _ = self._by_groups(change)
        row, column = self._pattern.row, self._pattern.col
        half = np.tile(values / np.where(step, 2 * step, 1)[column], 2)
        places = np.append(row, column), np.append(column, row)
        return sparse.coo_array((half, places), shape=self._pattern.shape)

    def _by_groups(self, change: Callable[[np.ndarray], Floats]) -> tuple[Floats, bool]:
        """The change at each entry of the pattern, and whether these account for all that changed."""
        values, is_complete = np.zeros(self._pattern.nnz), True
        for columns, entries in self._groups:
            found, rows = change(columns), self._pattern.row[entries]
            values[entries], found[rows] = found[rows], 0
            is_complete &= not np.abs(found).max() > _NEGLIGIBLE * np.abs(values[entries]).max(initial=0)
        return values, is_complete

    def _learn(self, change: Callable[[int], Floats]) -> None:
        n = self._functions.n
        rows = [np.flatnonzero(np.abs(change(column)) > 0) for column in range(n)]
        starts = np.cumsum([0, *map(len, rows)])
        found = sparse.csc_array((np.ones(starts[-1]), np.concatenate(rows), starts), shape=(n, n))
        pattern = sparse.csc_array(self._pattern + found + found.T + sparse.eye_array(n))
        self._pattern, colour = pattern.tocoo(), _colours(pattern)
        self._groups = [
            (np.flatnonzero(colour == each), np.flatnonzero(colour[self._pattern.col] == each))
            for each in range(colour.max() + 1)
        ]


def _colours(pattern: Matrix) -> np.ndarray:
    """For each column, the first colour that none of its rows has yet."""
    colour = np.zeros(pattern.shape[1], dtype=int)
    in_row = [0] * pattern.shape[0]  # sets of colours, as bits
    for column, part in enumerate(np.split(pattern.indices, pattern.indptr[1:-1])):
        taken, rows = 0, part.tolist()
        for row in rows:
            taken |= in_row[row]
        free = ~taken & (taken + 1)
        for row in rows:
            in_row[row] |= free
        colour[column] = free.bit_length() - 1
    return colour


def mismatches(functions: Functions, x: Floats, tol: float, count: int) -> list[Mismatch]:
    """The worst entries, against central differences."""
    split, y = functions.equalities, np.random.default_rng(0).uniform(0.5, 1.5, functions.m)
    jacobian, gradient = functions.jacobian(x).tocsr(), sparse.csc_array(functions.gradient(x)[None])
    derivatives: list[tuple[str, Matrix, Callable[[Floats], Floats]]] = [
        ("gradient", gradient, lambda at: np.array([functions.objective(at)])),
        ("equality_jacobian", jacobian[:split], lambda at: functions.rows(at)[:split]),
        ("inequality_jacobian", jacobian[split:], lambda at: functions.rows(at)[split:]),
    ]
    if functions.problem.hessian:
        derivatives.append(
            ("hessian", functions.hessian(x, y), lambda at: functions.lagrangian_gradient(at, y))
        )
    found = (
        mismatch
        for name, given, function in derivatives
        if given.shape[0]
        for mismatch in _compare(name, given.tocsc(), function, x, tol)
    )
    return heapq.nlargest(count, found, key=lambda mismatch: mismatch.error)


def _compare(
    name: str, given: Matrix, function: Callable[[Floats], Floats], x: Floats, tol: float
) -> Iterator[Mismatch]:
    for column, step in enumerate(_CENTRAL * np.maximum(np.abs(x), 1)):
        move, stated = np.zeros(len(x)), np.zeros(given.shape[0])
        move[column], entries = step, slice(*given.indptr[column : column + 2])
        stated[given.indices[entries]] = given.data[entries]
        ahead, behind = function(x + move), function(x - move)
        estimated, rounding = (ahead - behind) / (2 * step), 4 * _EPSILON * np.abs(ahead) / step
        size = np.maximum(np.maximum(np.abs(stated), np.abs(estimated)), 1)
        error = np.nan_to_num(np.abs(stated - estimated) / size, nan=np.inf)
        for row in np.flatnonzero(~(error <= tol + rounding / size)):
            entry = (column,) if name == "gradient" else (int(row), column)
            yield Mismatch(name, entry, float(stated[row]), float(estimated[row]), float(error[row]))
