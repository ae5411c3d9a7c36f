"""Newton's method for as many equations as unknowns, on the KKT system.

    [ Dx   Jᵀ ] [Δx]   [      0       ]
    [ J   -Dy ] [ y] = [ target - c(x)]

With a square J this gives y = 0 and Newton's step. A huge entry in Dx holds a variable still and one in Dy
drops a row, so which equations are solved can change without a new analysis.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from opfcore.arrays import Floats, Mask
from opfcore.kkt.system import KKTSystem
from opfcore.pairs.bounds import FIXED
from opfpy.nlp import Problem

_SHORTEST_STEP = 1 / 64  # a Newton step that must be cut further has no solution ahead
_LEAST_PROGRESS = 0.1  # of the fall in the residual that the linear model promises
_GOOD_CONTRACTION = 0.15  # of a step, for its factorisation to be used again


class RootFinder:
    """Solves c(x) = target for a problem whose variable i and row i belong together."""

    def __init__(self, problem: Problem, kkt: KKTSystem, keep_factor: bool = False) -> None:
        """`keep_factor` takes more but cheaper steps: it factorises only when convergence slows."""
        n = problem.sparsity.n
        self.problem, self.kkt, self.keep_factor = problem, kkt, keep_factor
        self.rows, self._trial, self._solved = np.zeros((3, n))
        self._diagonal, self._rhs, self._step = np.zeros((3, 2 * n))
        self._residual, self._hessian = self._rhs[n:], np.zeros(len(problem.sparsity.hessian_row))
        self._norms, self._advance = kkt.kernels.newton.norms, kkt.kernels.newton.advance

    def solve(
        self, x: Floats, target: Floats, held: Mask, tol: float, max_iter: int,
        record: Callable[[float, float], None] | None = None,
    ) -> bool:  # fmt: skip
        """Improve x in place, and leave c(x) in `rows`. A `held` variable stays, and its row is dropped.

        `record` gets the largest residual and the length of each step.
        """
        np.logical_not(held, out=self._solved)
        np.multiply(held, FIXED, out=self._diagonal[: len(x)])
        np.multiply(held, -FIXED, out=self._diagonal[len(x) :])
        size, largest = self._evaluate(x, target)
        fresh, steps = True, 0
        while not (largest <= tol and size < np.inf):
            if steps >= max_iter:
                return False
            if fresh:
                self.kkt.factor(self._hessian, self.problem.derivatives()[1], self._diagonal)
            self.kkt.solve(self._rhs, self._step, refine=False)
            length, before = 1.0, size
            while length >= (_SHORTEST_STEP if fresh else 1):
                self._advance(x, length, self._step, self._trial)
                size, largest = self._evaluate(self._trial, target)
                if size <= (1 - _LEAST_PROGRESS * length) * before:
                    x[:] = self._trial
                    steps += 1
                    if record:
                        record(largest, length)
                    break
                length /= 2
            else:
                size, largest = self._evaluate(x, target)
                if fresh:
                    return False
            fresh = not (self.keep_factor and size <= _GOOD_CONTRACTION * before)
        return True

    def _evaluate(self, x: Floats, target: Floats) -> tuple[float, float]:
        """The residual's length and its largest entry."""
        self.problem.evaluate(x, self.rows)
        np.subtract(target, self.rows, out=self._residual)
        self._residual *= self._solved
        return self._norms(self._residual)
