"""The one linear system behind every method.

    [ H + Dx   Jᵀ  ] [Δx]   [ rx ]
    [ J       -Dy  ] [Δy] = [ ry ]

Methods differ only in the diagonal (Dx, -Dy) and the right-hand side. An inequality row has Dy = 1/Σ.
"""

import numpy as np

from opfcore.arrays import Floats, Indices, Mask
from opfcore.backends import Kernels
from opfcore.kkt.layout import ACCURACY, REFINEMENTS, Sparsity
from opfcore.linear.blocks import BlockPattern, LinearSolver


class KKTSystem:
    def __init__(self, sparsity: Sparsity, kernels: Kernels, solver: LinearSolver, threads: int = 1) -> None:
        self.sparsity, self.kernels, self.solver, self.threads = sparsity, kernels, solver, threads
        self.reduction = kernels.reduction.Reduction(sparsity, self._order, threads)
        solver.analyse(self.reduction.pattern, np.arange(self.reduction.pattern.count, dtype=np.int32))
        self._residual, self._correction = np.empty((2, len(self.reduction.rhs)))
        self._accurate = False

    def _order(self, pattern: BlockPattern) -> Indices:
        return self.kernels.order(pattern) if self.sparsity.order is None else self.sparsity.order

    def sibling(self, sparsity: Sparsity) -> "KKTSystem":
        """A system for another structure, on the same kernels and the same kind of linear solver."""
        return KKTSystem(sparsity, self.kernels, self.solver.blank(), self.threads)

    def factor(
        self, hessian: Floats, jacobian: Floats, diagonal: Floats, idle_rows: Mask | None = None
    ) -> tuple[int, int]:
        """Return the numbers of negative and of zero eigenvalues: (m, 0) near a minimum.

        `idle_rows` have Dy = FIXED and ry = 0, and so need no work. Give a new array when they change.
        """
        self.reduction.skip(idle_rows)
        loose_negative = self.reduction.assemble(hessian, jacobian, diagonal)
        negative, zero = self.solver.factor(self.reduction.values)
        self._accurate = False
        return loose_negative + negative, zero

    def solve(self, rhs: Floats, solution: Floats, refine: bool = True) -> None:
        self.reduction.reduce(rhs)
        self.solver.solve(self.reduction.rhs, self.reduction.solution)
        if refine and not self._accurate:
            self._refine()
        self.reduction.expand(solution)

    def _refine(self) -> None:
        reduced = self.reduction.solution
        error = self.reduction.residual(self._residual)
        self._accurate = error <= ACCURACY  # then later solves with this factor need no check
        for _ in range(REFINEMENTS):
            if not ACCURACY < error < np.inf:
                return
            self.solver.solve(self._residual, self._correction)
            reduced += self._correction
            previous, error = error, self.reduction.residual(self._residual)
            if not error < previous:
                reduced -= self._correction
            if not error < 0.5 * previous:
                return
