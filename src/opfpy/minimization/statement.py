"""What `minimize` takes and returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from opfcore.arrays import Floats
from opfpy.errors import CaseError
from opfpy.network.table import Table
from opfpy.options import checks
from opfpy.options.declaration import Option
from opfpy.solvers.settings import SolverKeywords

_PAIRS = (
    ("objective", "gradient"),
    ("equalities", "equality_jacobian"),
    ("inequalities", "inequality_jacobian"),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class NLP:
    """A nonlinear program for `minimize`.

    Minimise objective(x) subject to equalities(x) = 0, inequalities(x) within `limits` and x within `bounds`.
    Matrices may be dense or scipy.sparse.

    Parameters
    ----------
    x0 : array_like
        The start, which need not be feasible.
    objective, gradient : callable
        Functions of x.
    bounds : (lower, upper), default (-inf, inf)
        Each a number or a vector.
    equalities, equality_jacobian : callable, optional
        The values, and a row of derivatives for each.
    inequalities, inequality_jacobian : callable, optional
        The same.
    limits : (lower, upper), default (-inf, 0)
        Of the inequalities, each a number or a vector.
    hessian : callable, optional
        `hessian(x, y, w)` is the whole symmetric Hessian of objective + y @ equalities + w @ inequalities.
        By default finite differences are used.

    Examples
    --------
    >>> problem = opfpy.NLP(
    ...     x0=[3.0, 0.0],
    ...     objective=lambda x: x @ x,
    ...     gradient=lambda x: 2 * x,
    ...     equalities=lambda x: x.sum() - 2,
    ...     equality_jacobian=lambda x: [1.0, 1.0],
    ... )
    >>> opfpy.minimize(problem).x.round(3)
    array([1., 1.])
    """

    x0: ArrayLike
    objective: Callable[[Floats], Any]
    gradient: Callable[[Floats], Any]
    bounds: tuple[ArrayLike, ArrayLike] = (-np.inf, np.inf)
    equalities: Callable[[Floats], Any] | None = None
    equality_jacobian: Callable[[Floats], Any] | None = None
    inequalities: Callable[[Floats], Any] | None = None
    inequality_jacobian: Callable[[Floats], Any] | None = None
    limits: tuple[ArrayLike, ArrayLike] = (-np.inf, 0.0)
    hessian: Callable[[Floats, Floats, Floats], Any] | None = None

    def __post_init__(self) -> None:
        for name in *(name for pair in _PAIRS for name in pair), "hessian":
            given = getattr(self, name)
            if not callable(given) and (given is not None or name in _PAIRS[0]):
                raise checks.bad(name, given, "a function")
        for values, slopes in _PAIRS:
            if (getattr(self, values) is None) != (getattr(self, slopes) is None):
                raise CaseError(f"{values} and {slopes} go together: give both or neither")


class Multipliers(NamedTuple):
    """The `multipliers` of an `NLPResult`: positive at an upper limit and negative at a lower one.

    Attributes
    ----------
    bounds, equalities, inequalities : ndarray
        At an optimum, the gradient plus each constraint's gradient times its multiplier is 0.

    Examples
    --------
    >>> problem = opfpy.NLP(x0=[3.0], objective=lambda x: x @ x, gradient=lambda x: 2 * x, bounds=(1, 5))
    >>> opfpy.minimize(problem).multipliers.bounds.round(3)
    array([-2.])
    """

    bounds: Floats
    equalities: Floats
    inequalities: Floats


@dataclass(frozen=True, eq=False)
class NLPResult:
    """What `minimize` returns.

    Attributes
    ----------
    status : str
        "optimal" (a local optimum, whose constraints were checked again to `tol`), "iteration_limit",
        "time_limit" or "failed". `success` says whether it is the first, and `message` why it ended.
    x : ndarray
        The last point, within its bounds. `objective` is its value.
    multipliers : Multipliers
    violation : float
        The most by which x misses a constraint.
    iterations, method, seconds, history
        The work that it took; `history` has a row for each iteration.

    Examples
    --------
    >>> problem = opfpy.NLP(x0=[3.0], objective=lambda x: x @ x, gradient=lambda x: 2 * x, bounds=(2, 5))
    >>> result = opfpy.minimize(problem)
    >>> result.success, round(result.objective, 3)
    (True, 4.0)
    """

    status: str
    message: str
    objective: float
    x: Floats
    multipliers: Multipliers = field(repr=False)
    violation: float
    iterations: int
    method: str
    seconds: float
    history: Table = field(repr=False)

    @property
    def success(self) -> bool:
        return self.status == "optimal"


class MinimizeOptions(SolverKeywords, total=False):
    start: Annotated[
        NLPResult | None, Option(None, "An earlier result for a problem of the same sizes, as a warm start.")
    ]


class Mismatch(NamedTuple):
    """An entry of a derivative that finite differences do not confirm, as `check_derivatives` lists it.

    Attributes
    ----------
    function : str
        The field of the `NLP`, such as "gradient".
    entry : tuple of int
    given, estimated : float
    error : float
        Relative, or absolute where the entry is below 1.

    Examples
    --------
    >>> wrong = opfpy.NLP(x0=[3.0], objective=lambda x: x @ x, gradient=lambda x: x)
    >>> print(opfpy.check_derivatives(wrong, [3.0])[0])
    gradient[0] is 3, but differences give 6
    """

    function: str
    entry: tuple[int, ...]
    given: float
    estimated: float
    error: float

    def __str__(self) -> str:
        entry = ", ".join(map(str, self.entry))
        return f"{self.function}[{entry}] is {self.given:.8g}, but differences give {self.estimated:.8g}"
