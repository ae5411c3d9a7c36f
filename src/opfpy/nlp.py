"""The one thing that problems and solvers share: a sparse nonlinear program.

    minimise f(x)   subject to   lower <= (x, c(x)) <= upper

Equal limits make an equality or fix a variable. The Lagrangian is f + y · c, so a multiplier is positive at
an upper limit and negative at a lower one.
"""

from dataclasses import dataclass
from typing import Protocol

from opfcore.arrays import Floats, Indices, Mask
from opfcore.kkt.layout import Sparsity


class Problem(Protocol):
    sparsity: Sparsity
    lower: Floats  # of the n variables, then of the m rows
    upper: Floats
    spread: Floats  # likewise: a typical distance from a limit, which sizes the first slacks
    objective_scale: float  # f is this times the objective that the user sees
    is_quadratic: bool  # whether the rows are nearly so, which makes their second-order terms worth having
    seldom_binding: Indices  # inequality rows that a method may leave out until they come near a limit
    objective_floor: float  # below this |f|, the complementarity gap is judged absolutely

    def evaluate(self, x: Floats, c: Floats) -> float:
        """Move to x: fill c and return f."""

    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient and the Jacobian's values at the last point. A later call may overwrite them."""

    def hessian(self, y: Floats, convexity: float = 0.0) -> Floats:
        """The values of the Lagrangian's Hessian at the last point. A later call may overwrite them.

        A problem that knows which of its terms are concave leaves out the share `convexity` of those.
        """

    def skip(self, idle_rows: Mask | None) -> None:
        """These of the `seldom_binding` rows have no multiplier, so their derivatives will not be read."""


@dataclass(frozen=True)
class Start:
    x: Floats
    multipliers: Floats  # of the variables' limits, then of the rows
    warm: bool = False  # if not, only the equalities' multipliers mean anything
