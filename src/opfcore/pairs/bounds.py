"""The limits of a problem as complementarity pairs, one for each finite side."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Floats, Indices

FIXED = 1e30  # a diagonal entry of the KKT matrix that holds its unknown still

# A row's Σ is z / (s + 1e-7 z), not z / s. Beyond that, the rounding from condensing the limit of a very
# short branch swamps the Hessian: the dual residual stalls, and the inertia shows curvature that is not
# there.
ROW_SOFTNESS = 1e-7

_SIGNS = np.array([1.0, -1.0])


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
        equal, has_pair = lower == upper, np.empty((len(lower), 2), dtype=bool)
        np.greater(lower > -np.inf, equal, out=has_pair[:, 0])
        np.greater(upper < np.inf, equal, out=has_pair[:, 1])
        sides = has_pair.ravel().nonzero()[0]
        unknown, is_upper = sides >> 1, sides & 1
        fixed, equalities = equal[:n].nonzero()[0], equal[n:].nonzero()[0] + n
        return cls(
            n=n,
            size=len(lower),
            unknown=unknown.astype(np.int32),
            sign=_SIGNS.take(is_upper),
            limit=np.where(is_upper, upper.take(unknown), lower.take(unknown)),
            first_row_pair=int(unknown.searchsorted(n)),
            fixed=fixed.astype(np.int32),
            equalities=equalities.astype(np.int32),
            level=lower.take(equalities),
        )
