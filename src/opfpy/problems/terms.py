"""What users write to add constraints and costs of their own."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from opfpy.options import checks

VARIABLES = ("pg", "qg", "vm", "va", "tap", "shift", "bs", "reserve", "dcline_pf", "dcline_qf", "dcline_qt")

Terms = Mapping[tuple[str, int], float]


@dataclass(frozen=True)
class Constraint:
    """`lower <= sum of weight * variable <= upper`, in public units.

    `terms` maps a variable, such as `("pg", 3)` or `("vm", 54)`, to its weight.
    """

    terms: Terms
    _: KW_ONLY
    lower: float = -math.inf
    upper: float = math.inf

    def __post_init__(self) -> None:
        object.__setattr__(self, "terms", _checked(self.terms))
        checks.limits("a Constraint's (lower, upper)", (self.lower, self.upper))


@dataclass(frozen=True)
class CostTerm:
    """Adds `linear * d + quadratic * d**2` to the objective, where d is the sum of `terms` less `target`."""

    terms: Terms
    _: KW_ONLY
    linear: float = 0.0
    quadratic: float = 0.0
    target: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "terms", _checked(self.terms))
        for name in "linear", "quadratic", "target":
            checks.number(name, getattr(self, name))


def _checked(terms: Terms) -> Terms:
    if (
        not isinstance(terms, Mapping)
        or not terms
        or not all(isinstance(k, tuple) and len(k) == 2 for k in terms)
    ):
        raise checks.bad("terms", terms, 'a dict from variables to weights, such as {("pg", 0): 1.0}')
    return {
        (
            checks.choice("variable", name, VARIABLES),
            checks.whole(f"the index of {name}", index),
        ): checks.number(f"the weight of ({name!r}, {index})", weight)
        for (name, index), weight in terms.items()
    }
