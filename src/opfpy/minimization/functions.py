"""Calls the user's functions and checks what they return."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from opfcore.arrays import Floats
from opfpy.errors import CaseError
from opfpy.minimization.statement import NLP
from opfpy.options import checks

Matrix = Any  # a scipy.sparse array

_NEARBY = 0.1  # of a variable's size


class Functions:
    """An NLP as f(x) and rows c(x): the equalities, then the inequalities."""

    def __init__(self, problem: NLP) -> None:
        if not isinstance(problem, NLP):
            raise checks.bad("problem", problem, "an opfpy.NLP")
        self.problem = problem
        self.not_finite: str | None = None  # the latest value that was not, in words
        self.n = _numbers("x0", problem.x0).size
        if not self.n:
            raise CaseError("x0 is empty: the problem needs a variable")
        self.least, self.most = _limits("bounds", problem.bounds, self.n)
        self.x0 = self.point("x0", problem.x0)
        self.equalities, inequalities = (
            _numbers(f"{name}(x)", function(self.x0.copy())).size if function else 0
            for name, function in (("equalities", problem.equalities), ("inequalities", problem.inequalities))
        )
        self.m = self.equalities + inequalities
        lower, upper = _limits("limits", problem.limits, inequalities)
        self.lower = np.concatenate([self.least, np.zeros(self.equalities), lower])
        self.upper = np.concatenate([self.most, np.zeros(self.equalities), upper])

    def point(self, name: str, given: Any) -> Floats:
        """A point of the user's, moved within the bounds."""
        x = _shaped(name, _numbers(name, given), self.n)
        if not np.isfinite(x).all():
            raise CaseError(f"{name}[{(k := np.argmin(np.isfinite(x)))}] is {x[k]}")
        return np.clip(x, self.least, self.most)

    def require_finite(self, x: Floats, where: str) -> None:
        self.not_finite = None
        if self.problem.hessian:
            self.hessian(x, np.ones(self.m))
        for function in self.jacobian, self.gradient, self.rows, self.objective:
            function(x)
        if self.not_finite:
            raise CaseError(f"{self.not_finite} at {where}")

    def nearby(self, x: Floats) -> list[Floats]:
        """Two points near x and off the bounds, where no derivative is zero by accident."""
        reach = _NEARBY * np.maximum(np.abs(x), 1)
        low, high = np.maximum(x - reach, self.least), np.minimum(x + reach, self.most)
        share = np.random.default_rng(0).uniform(0.1, 0.9, self.n)
        return [low + share * (high - low), high - share * (high - low)]

    def objective(self, x: Floats) -> float:
        return float(self._vector("objective", x, 1)[0])

    def gradient(self, x: Floats) -> Floats:
        return self._vector("gradient", x, self.n)

    def rows(self, x: Floats) -> Floats:
        return np.append(
            self._vector("equalities", x, self.equalities),
            self._vector("inequalities", x, self.m - self.equalities),
        )

    def jacobian(self, x: Floats) -> Matrix:
        upper = self._matrix("equality_jacobian", self.equalities, x)
        lower = self._matrix("inequality_jacobian", self.m - self.equalities, x)
        places = np.append(upper.row, lower.row + self.equalities), np.append(upper.col, lower.col)
        return sparse.coo_array((np.append(upper.data, lower.data), places), shape=(self.m, self.n))

    def lagrangian_gradient(self, x: Floats, y: Floats) -> Floats:
        if not self.m:
            return self.gradient(x)
        jacobian = self.jacobian(x)
        return self.gradient(x) + np.bincount(jacobian.col, jacobian.data * y[jacobian.row], self.n)

    def hessian(self, x: Floats, y: Floats) -> Matrix:
        return self._matrix("hessian", self.n, x, y[: self.equalities], y[self.equalities :])

    def _vector(self, name: str, x: Floats, size: int) -> Floats:
        if not size:
            return np.zeros(0)
        values = _shaped(f"{name}(x)", _numbers(f"{name}(x)", getattr(self.problem, name)(x.copy())), size)
        if not (finite := np.isfinite(values)).all():
            k = np.argmin(finite)
            self.not_finite = f"{name}(x){f'[{k}]' * (size > 1)} is {values[k]}"
        return values

    def _matrix(self, name: str, rows: int, *arguments: Floats) -> Matrix:
        if not rows:
            return sparse.coo_array((0, self.n))
        given = getattr(self.problem, name)(*(each.copy() for each in arguments))
        if not sparse.issparse(given):
            given = np.atleast_2d(_numbers(f"{name}(x)", given))
        if given.shape != (rows, self.n):
            raise CaseError(f"{name}(x) has shape {given.shape}, but the problem needs {(rows, self.n)}")
        matrix = sparse.coo_array(given)
        matrix.data = _numbers(f"{name}(x)", matrix.data)
        if not (finite := np.isfinite(matrix.data)).all():
            k = np.argmin(finite)
            self.not_finite = f"{name}(x)[{matrix.row[k]}, {matrix.col[k]}] is {matrix.data[k]}"
        return matrix


def _numbers(name: str, given: Any) -> Floats:
    try:
        values = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
    except ValueError:
        raise checks.bad(name, given, "real numbers, in rows of one length") from None
    if values.dtype.kind not in "iuf":
        raise checks.bad(name, given, "real numbers")
    return values.astype(float)


def _shaped(name: str, values: Floats, size: int) -> Floats:
    if values.size != size or values.squeeze().ndim > 1:
        wanted = "one number" if size == 1 else f"a vector of {size}"
        raise CaseError(f"{name} has shape {values.shape}, but the problem needs {wanted}")
    return values.ravel()


def _limits(name: str, given: Any, size: int) -> tuple[Floats, Floats]:
    wanted = "a pair (lower, upper) of numbers or vectors, with ±inf for no limit"
    if len(pair := checks.sequence(name, given, wanted)) != 2 or any(side is None for side in pair):
        raise checks.bad(name, given, wanted)
    lower, upper = (
        _shaped(f"{name}[{k}]", values, size) if values.ndim else np.full(size, values)
        for k, values in enumerate(_numbers(f"{name}[{k}]", side) for k, side in enumerate(pair))
    )
    if not (valid := (lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        k = np.argmin(valid)
        raise CaseError(f"{name} leave no room for entry {k}: lower {lower[k]:g}, upper {upper[k]:g}")
    return lower, upper
