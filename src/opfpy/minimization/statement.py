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
    """min objective(x) subject to equalities(x) = 0, inequalities(x) within `limits`, x within `bounds`.

    Matrices may be dense or scipy.sparse. `hessian(x, y, w)` is the whole symmetric Hessian of
    objective + y · equalities + w · inequalities; without it, finite differences are used.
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
    """Positive at an upper limit and negative at a lower one."""

    bounds: Floats
    equalities: Floats
    inequalities: Floats


@dataclass(frozen=True, eq=False)
class NLPResult:
    """`status` "optimal" means a local optimum, whose constraints were checked again to `tol`."""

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
    """An entry of a derivative that finite differences do not confirm."""

    function: str
    entry: tuple[int, ...]
    given: float
    estimated: float
    error: float  # relative, or absolute where the entry is below 1

    def __str__(self) -> str:
        entry = ", ".join(map(str, self.entry))
        return f"{self.function}[{entry}] is {self.given:.8g}, but differences give {self.estimated:.8g}"
