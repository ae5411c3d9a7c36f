"""A user's problem as the methods want it: with a fixed pattern and a scaled objective."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from opfcore.arrays import Floats, Mask, as_indices
from opfcore.kkt.layout import Sparsity
from opfpy.errors import CaseError
from opfpy.minimization.blocks import find_blocks
from opfpy.minimization.differences import DifferencedHessian
from opfpy.minimization.functions import Functions, Matrix

_SCALED_GRADIENT = 10.0  # what the methods' defaults expect
_ASYMMETRY = 1e-6
_DUAL_FLOOR = 1e-10  # for rows whose largest entry is 1


class PatternGrew(Exception):
    """A matrix has an entry that the analysis did not know. Call `analyse` again, and start anew."""


class _Pattern:
    """Every place where a matrix has had an entry."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape, self._keys = shape, np.zeros(0, dtype=np.int64)
        self._strength: np.ndarray = np.zeros(0)

    def add(self, matrix: Matrix) -> None:
        self._keys, place = np.unique(np.append(self._keys, self._keys_of(matrix)), return_inverse=True)
        sizes = np.nan_to_num(np.abs(matrix.data), nan=0, posinf=0)
        self._strength = np.bincount(place, np.append(self._strength, sizes), len(self._keys))

    def strength(self) -> Matrix:
        """The summed magnitudes, in the order of `values`."""
        return sparse.coo_array((self._strength, np.divmod(self._keys, self._shape[1])), shape=self._shape)

    def values(self, matrix: Matrix) -> Floats:
        keys = self._keys_of(matrix)
        place = np.searchsorted(self._keys, keys)
        if (np.append(self._keys, -1)[place] != keys).any():
            self.add(matrix)
            raise PatternGrew
        return np.bincount(place, matrix.data, len(self._keys)).astype(float, copy=False)

    def _keys_of(self, matrix: Matrix) -> np.ndarray:
        return matrix.row.astype(np.int64) * self._shape[1] + matrix.col


class UserProblem:
    """An `nlp.Problem`, once `analyse` has run."""

    is_quadratic = False
    seldom_binding = as_indices([])
    objective_floor = 0.1
    sparsity: Sparsity

    def __init__(self, functions: Functions, x: Floats) -> None:
        self.functions, n, m = functions, functions.n, functions.m
        self.lower, self.upper = functions.lower, functions.upper
        self._x = x.copy()
        self.latest = x.copy()  # where a method last stood
        self._second = functions.hessian if functions.problem.hessian else DifferencedHessian(functions)
        self._jacobian, self._hessian = _Pattern((m, n)), _Pattern((n, n))
        y = np.random.default_rng(0).uniform(0.5, 1.5, m)
        for at in (probes := [*functions.nearby(x), x]):
            self._jacobian.add(functions.jacobian(at))
            self._hessian.add(sparse.tril(_symmetric(self._second(at, y))))
        strength, self._row_size = self._jacobian.strength(), np.zeros(m)
        np.maximum.at(self._row_size, strength.row, strength.data / len(probes))
        self.spread = np.minimum(self.upper - self.lower, np.append(np.ones(n), self._row_size).clip(1))
        # A flat start says little, so a small objective is scaled up only once an optimum confirms it.
        self.objective_scale = min(self.scale_at(x), _SCALED_GRADIENT)

    def scale_at(self, x: Floats) -> float:
        """The scale that suits the objective around x."""
        slopes = np.abs([self.functions.gradient(at) for at in (x, *self.functions.nearby(x))])
        steepest = slopes[np.isfinite(slopes) & (self.lower < self.upper)[: len(x)]].max(initial=0)
        return _SCALED_GRADIENT / max(float(steepest), 1e-100) if steepest else 1.0

    def analyse(self) -> None:
        jacobian, hessian = self._jacobian.strength(), self._hessian.strength()
        self.sparsity = Sparsity(
            self.functions.n,
            self.functions.m,
            as_indices(jacobian.row),
            as_indices(jacobian.col),
            as_indices(hessian.row),
            as_indices(hessian.col),
            find_blocks(jacobian, hessian, self.lower, self.upper),
            dual_floor=_DUAL_FLOOR * float(self._row_size[self._row_size > 0].min(initial=10)) ** 2,
        )

    def evaluate(self, x: Floats, c: Floats) -> float:
        self._x[:], self.functions.not_finite = x, None
        c[:] = self.functions.rows(x)
        return self.objective_scale * self.functions.objective(x)

    def derivatives(self) -> tuple[Floats, Floats]:
        jacobian = self._jacobian.values(self.functions.jacobian(self._x))
        return self.objective_scale * self.functions.gradient(self._x), jacobian

    def skip(self, idle_rows: Mask | None) -> None:
        """No row is ever idle."""

    def hessian(self, y: Floats, convexity: float = 0.0) -> Floats:
        self.latest = self._x.copy()
        unscaled = self._second(self._x, y / self.objective_scale)
        return self.objective_scale * self._hessian.values(sparse.tril(unscaled))


def _symmetric(hessian: Matrix) -> Matrix:
    skew = sparse.coo_array(hessian - hessian.T)
    if (uneven := np.abs(skew.data) > _ASYMMETRY * np.abs(hessian.data).max(initial=0)).any():
        row, column = skew.row[uneven][0], skew.col[uneven][0]
        raise CaseError(
            f"hessian(x) is not symmetric: entry [{row}, {column}] differs from [{column}, {row}]. "
            "Return both triangles."
        )
    return hessian
