"""The limits of a problem as complementarity pairs, one for each finite side."""

from typing import NamedTuple

from opfcore.arrays import Floats, Indices
from opfcore.assembly.patterns import pairs

FIXED = 1e30  # a diagonal entry of the KKT matrix that holds its unknown still

# A row's Σ is z / (s + 1e-7 z), not z / s. Beyond that, the rounding from condensing the limit of a very
# short branch swamps the Hessian: the dual residual stalls, and the inertia shows curvature that is not
# there.
ROW_SOFTNESS = 1e-7


class Bounds(NamedTuple):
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
        return cls(n, len(lower), *pairs(lower, upper, n))
