"""Three-winding transformers: three branches to a star bus, whose number is in their column `star`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from opfpy.network.loads import has_load
from opfpy.network.model import Network, bus_rows

_ISOLATED = 4  # the bus type
_Outages = tuple[tuple[str, int], ...]


def windings(net: Network) -> dict[int, list[int]]:
    """The rows of each transformer's branches, by its star bus."""
    found = defaultdict(list)
    if "star" in net.branch:
        for row in np.flatnonzero(net.branch["star"]).tolist():
            found[int(net.branch["star"][row])].append(row)
    return dict(found)


def as_opened(net: Network, contingencies: Sequence[_Outages]) -> Sequence[_Outages]:
    """The same outages, in a form that leaves no star bus, or tertiary bus without load, cut off.

    Of a transformer that is lost whole, the windings to such buses stay, and the last of the others. They
    carry nothing, since the magnetising admittance goes out with the first, so the grid sees no difference.
    """
    stars = windings(net)
    if not stars:
        return contingencies
    bus, branch, on = net.bus, net.branch, net.branch.status != 0
    ends = [branch.from_bus[on], branch.to_bus[on], net.gen.bus[net.gen.status > 0]]
    ends += [net.dcline.from_bus, net.dcline.to_bus]
    is_idle = (np.bincount(bus_rows(net, np.concatenate(ends)), minlength=len(bus)) == 1) & ~has_load(bus)
    terminal = bus_rows(net, branch.from_bus)
    is_closed = on & (bus.type[terminal] != _ISOLATED)

    def opened(outages: _Outages) -> _Outages:
        lost = {row for kind, row in outages if kind == "branch"}
        for star in {int(branch["star"][row]) for row in lost} - {0}:
            closed = [row for row in stars[star] if is_closed[row]]
            busy = [row for row in closed if not is_idle[terminal[row]] or row == stars[star][0]]
            if lost.issuperset(closed) and len(busy) > 1:
                idle = [row for row in closed if row not in busy]
                kept = [("branch", row) for row in (*idle, busy[-1])]
                outages = tuple(each for each in outages if each not in kept)
                outages += tuple(("shunt", int(bus.id[k])) for k in terminal[idle] if bus.gs[k] or bus.bs[k])
        return outages

    return [opened(outages) for outages in contingencies]
