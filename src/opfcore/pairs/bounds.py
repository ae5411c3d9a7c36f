"""The limits of a problem as complementarity pairs, one for each finite side."""

from dataclasses import dataclass, replace

import numpy as np

from opfcore.arrays import Floats, Indices, as_indices

FIXED = 1e30  # a diagonal entry of the KKT matrix that holds its unknown still

# A row's Σ is z / (s + 1e-7 z), not z / s. Beyond that, the rounding from condensing the limit of a very
# short branch swamps the Hessian: the dual residual stalls, and the inertia shows curvature that is not
# there.
ROW_SOFTNESS = 1e-7


@dataclass(frozen=True)
class Bounds:
    """Unknowns are the n variables, then the rows. Pair k says sign * (value - limit) = slack >= 0."""

    n: int
    size: int
    unknown: Indices  # the variables' pairs come first
    sign: Floats
    limit: Floats
    first_row_pair: int
    fixed: Indices  # variables with equal limits
    equalities: Indices  # rows with equal limits
    level: Floats  # of each equality

    @classmethod
    def between(cls, lower: Floats, upper: Floats, n: int) -> "Bounds":
        equal = lower == upper
        sides = np.flatnonzero(np.column_stack([(lower > -np.inf) & ~equal, (upper < np.inf) & ~equal]))
        unknown, is_upper = as_indices(sides >> 1), sides & 1
        equalities = as_indices(n + np.flatnonzero(equal[n:]))
        return cls(
            n=n,
            size=len(lower),
            unknown=unknown,
            sign=1.0 - 2 * is_upper,
            limit=np.column_stack([lower, upper]).take(sides),
            first_row_pair=int(np.searchsorted(unknown, n)),
            fixed=as_indices(np.flatnonzero(equal[:n])),
            equalities=equalities,
            level=lower.take(equalities),
        )

    def only(self, pairs: np.ndarray) -> "Bounds":
        """With just these pairs, which must include all those of variables."""
        return replace(self, **{name: vars(self)[name].take(pairs) for name in ("unknown", "sign", "limit")})
