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
    """A linear limit of your own: `lower <= sum of weight * variable <= upper`, in the base state.

    Parameters
    ----------
    terms : dict
        From a variable to its weight. A variable is a name and an index: "pg", "reserve" (MW) and "qg" (MVAr)
        by generator row; "vm" (p.u.), "va" (degrees) and "bs" (MVAr) by bus number; "tap" (p.u.) and "shift"
        (degrees) by branch row; "dcline_pf" (MW), "dcline_qf" and "dcline_qt" (MVAr) by DC line row.
    lower : float, default -inf
    upper : float, default inf

    Examples
    --------
    >>> cap = opfpy.Constraint({("pg", 0): 1.0}, upper=250)
    >>> result = opfpy.solve("ieee14", constraints=[cap])
    >>> result.constraints.value.round()
    array([250.])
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
    """Adds `linear * d + quadratic * d**2` to the objective, where d is the sum of `terms` less `target`.

    Parameters
    ----------
    terms : dict
        From a variable, such as `("pg", 3)` or `("vm", 54)`, to its weight, as in `Constraint`.
    linear, quadratic : float, default 0
        In the objective's unit, for each unit of d and of its square.
    target : float, default 0

    Examples
    --------
    >>> near_one = opfpy.CostTerm({("vm", 14): 1.0}, quadratic=1e6, target=1.0)
    >>> round(float(opfpy.solve("ieee14", costs=[near_one]).bus.vm[13]), 2)
    1.0
    """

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
