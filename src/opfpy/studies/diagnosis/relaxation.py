"""A network with the limits of a diagnosis widened."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from opfpy.network.model import Network, bus_rows
from opfpy.network.quantities import QUANTITIES, Limit, per_unit_size
from opfpy.problems.options import ProblemOptions

# A limit goes past the value by this share of the violation and this many p.u.: one feasible point alone
# is hard to find.
_SHARE, _MARGIN = 0.02, 1e-3


def relax(net: Network, options: ProblemOptions, violations: Iterable[Limit], served: np.ndarray) -> Network:
    """`served` is the share of each bus's load to keep."""
    relaxed = net.copy()
    served = np.where(served < 1, (served * (1 - _MARGIN)).clip(0), 1)
    relaxed.bus.pd *= served
    relaxed.bus.qd *= served
    for limit in sorted(violations, key=lambda limit: limit.amount):
        margin = _SHARE * limit.amount + _MARGIN * per_unit_size(limit.quantity, net.base_mva)
        _widen(relaxed, net, options, limit, limit.value + (margin if limit.side == "upper" else -margin))
    return relaxed


def _widen(relaxed: Network, net: Network, options: ProblemOptions, limit: Limit, wanted: float) -> None:
    row = int(bus_rows(net, [limit.index])[0]) if limit.element == "bus" else limit.index
    column = QUANTITIES[limit.quantity].limits[limit.side == "upper"]
    if limit.quantity in ("load", "constraint", "ramping", "energy"):  # no limits of the network
        return
    if limit.quantity == "reserve_zone":
        relaxed.extra["reserves"]["req"][row] = max(wanted, 0)
    elif limit.quantity == "interface":
        limits = relaxed.extra["if"]["lims"]
        limits[limits[:, 0] == limit.index, 2 if limit.side == "upper" else 1] = wanted
    elif limit.quantity.startswith("capability"):
        for name in f"qc1{column[-3:]}", f"qc2{column[-3:]}":
            relaxed.gen[name][row] = net.gen[name][row] + wanted - limit.bound
    else:
        if limit.element == "branch" and column == "rate_a" and limit.contingency is not None:
            column = f"rate_{options.contingency_rating.lower()}"
        values = getattr(relaxed, limit.element)["pmax" if column == "headroom" else column]
        values[row] = max(values[row], wanted) if limit.side == "upper" else min(values[row], wanted)
        is_held_there = limit.quantity == "pg" and limit.value == net.gen.pg[row]
        if is_setpoint(limit, options) and not is_held_there:
            _move_setpoint(relaxed, limit)


def is_setpoint(limit: Limit, options: ProblemOptions) -> bool:
    """Whether an option ties this control to its present value, which is then the limit in the way."""
    control = "vg" if limit.quantity == "vm" else limit.quantity
    return control in options.max_move or (control == "pg" and not options.redispatch)


def _move_setpoint(relaxed: Network, limit: Limit) -> None:
    """With no margin: to be held beyond the value that was found could break another limit."""
    if limit.quantity == "vm":
        relaxed.gen.vg[relaxed.gen.bus == limit.index] = limit.value
    else:
        relaxed.gen[limit.quantity][limit.index] = limit.value
