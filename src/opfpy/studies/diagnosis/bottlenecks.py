"""The limits that bind at the point of least violation: those that gave way, and those that made them.

A limit's multiplier there is the slope of the least violation: how much less it would be with a wider limit.
"""

from __future__ import annotations

from collections import defaultdict

from opfpy.network.quantities import HELD, QUANTITIES, Limit, amended, binding, per_unit_size
from opfpy.problems.options import ProblemOptions
from opfpy.results.result import Result

_WEIGHTS = {"p.u.": 10.0, "degrees": 10.0}  # as the search weighs them against a p.u. of power
_SLIGHT = 0.02  # of the price of a violation. Below that are the losses and costs that only steady the search
_SMALL = 0.1  # p.u.: a bound nearer to 0 counts as this large
_NO_POWER = 1e-6  # MW: pandapower widens its limits of 0 by a hair
_INHERENT = "shed_min", "reserve_min", "charge_min", "discharge_min"  # of 0


def bottlenecks(least: Result, options: ProblemOptions, dropped: float = 0.0) -> list[Limit]:
    """Most important first. Their names are left to fill in.

    `least` is the point of least violation, and `dropped` what its objective pays for load not served.
    """
    net, alike = least.network, defaultdict(list)
    sizes = {name: per_unit_size(name, net.base_mva) for name in least._readings}
    reached = [each for each in binding(least._readings, net, fixed=True) if _could_be_relaxed(each, options)]
    for limit in reached:
        alike[limit.element, limit.index, limit.limit, limit.side].append(limit)

    def size(limit: Limit) -> float:
        return sizes[limit.quantity]

    def slope(limit: Limit) -> float:
        return limit.multiplier * size(limit) / _WEIGHTS.get(limit.unit, 1)

    def is_exceeded(limit: Limit) -> bool:
        return limit.amount > least.tol * size(limit)

    def importance(limit: Limit) -> float:
        """What a percent more of it would bring. By slope alone, small limits lead that can cure little."""
        return slope(limit) * max(abs(limit.bound) / size(limit), _SMALL)

    total = dropped + sum(each.multiplier * each.amount for each in filter(is_exceeded, reached))
    if total <= 0:
        return []
    # One rating holds at both ends of its branch, and in every state.
    found = [
        amended(
            max(same, key=lambda each: (is_exceeded(each) * each.amount, each.multiplier)),
            multiplier=sum(each.multiplier for each in same),
        )
        for same in alike.values()
    ]
    slight = _SLIGHT * min(map(slope, filter(is_exceeded, found)), default=1.0)
    return [
        amended(limit, multiplier=100 * limit.multiplier / total, multiplier_unit=_share_per(limit.unit))
        for limit in sorted(found, key=importance, reverse=True)
        if slope(limit) > slight
    ]


def _share_per(unit: str) -> str:
    return f"% per {unit.removesuffix('s') or 'unit'}"


def _could_be_relaxed(limit: Limit, options: ProblemOptions) -> bool:
    if QUANTITIES[limit.quantity].family in options.soft or limit.limit in _INHERENT:
        return False
    if limit.limit == "shed_max":
        return options.max_shed is not None
    # Neither a condenser nor a load could be made to generate, nor a generator to consume.
    return not (limit.quantity == "pg" and abs(limit.bound) < _NO_POWER and limit.limit != HELD)
