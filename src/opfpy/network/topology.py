"""Which elements are in service, and how they form islands.

A secure OPF has several states of one network. They are laid side by side as one large grid, the base state
first, so that no part and no kernel needs to know how many there are.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Indices, Mask, as_indices
from opfcore.sparse.sparse import components
from opfpy.errors import CaseError
from opfpy.network.model import Network, bus_rows
from opfpy.network.names import own_name
from opfpy.network.periods import Periods
from opfpy.network.quantities import BASE
from opfpy.network.stars import as_opened

PV, REFERENCE, ISOLATED = 2, 3, 4

Outage = tuple[str, int]  # ("branch", row), ("gen", row) or ("shunt", bus number)
Contingency = tuple[Outage, ...]  # lost together


class _Titled(tuple[Outage, ...]):
    title: str


def titled(outages: Contingency, title: str) -> Contingency:
    """The same contingency, which `describe` calls by this title."""
    contingency = _Titled(outages)
    contingency.title = title
    return contingency


def describe(outages: Contingency, net: Network | None = None) -> str:
    """With `net`, elements go by the names that its source has for them."""
    if isinstance(outages, _Titled) and outages.title:
        return outages.title
    return " and ".join(
        (net and own_name(net, kind, index)) or f"{'shunt at bus' if kind == 'shunt' else kind} {index}"
        for kind, index in outages
    )


class Elements(NamedTuple):
    """Elements of one table, each in one state."""

    row: np.ndarray
    contingency: np.ndarray

    def at(self, chosen: np.ndarray | slice) -> Elements:
        return Elements(self.row[chosen], self.contingency[chosen])

    def in_state(self, contingency: int) -> slice:
        if not len(self.row) or self.contingency[-1] == contingency == BASE:
            return slice(0, len(self.row))
        return slice(*np.searchsorted(self.contingency, [contingency, contingency + 1]).tolist())

    @property
    def in_base(self) -> slice:
        return self.in_state(BASE)

    def base_twin(self) -> np.ndarray:
        """For each element, its position in the base state."""
        return np.searchsorted(self.row[self.in_base], self.row)


@dataclass(frozen=True)
class Topology:
    """Buses are counted by their position in `buses`."""

    buses: Elements
    gens: Elements
    branches: Elements
    dclines: Elements
    gen_bus: Indices
    from_bus: Indices
    to_bus: Indices
    dcline_from: Indices
    dcline_to: Indices
    island: Indices  # of each bus
    references: Indices  # buses that keep their angle: at least one an island
    is_slack: Mask  # buses whose generators take up the imbalance
    has_shunt: Mask  # false where the shunt is out
    dead: np.ndarray  # rows of buses in islands with no source, which are left out
    outages: tuple[Contingency, ...]

    @property
    def contingencies(self) -> int:
        return len(self.outages)


def find_topology(net: Network, contingencies: Sequence[Contingency] = (), dclines: bool = True) -> Topology:
    """No contingency may split the grid: each state has the islands and the references of the base."""
    bus, gen, branch, dcline = net.bus, net.gen, net.branch, net.dcline
    numbers = [gen.bus, branch.from_bus, branch.to_bus, dcline.from_bus, dcline.to_bus]
    at = np.split(bus_rows(net, np.concatenate(numbers)), np.cumsum([len(part) for part in numbers[:-1]]))
    gen_at, from_at, to_at, dc_from_at, dc_to_at = at
    alive = bus.type != ISOLATED
    gen_on = (gen.status > 0) & alive[gen_at]
    branch_on = (branch.status != 0) & alive[from_at] & alive[to_at]
    dcline_on = (dcline.status > 0) & alive[dc_from_at] & alive[dc_to_at] & dclines

    island = components(len(bus), as_indices(from_at[branch_on]), as_indices(to_at[branch_on]))
    fed = np.zeros(len(bus), dtype=bool)
    for sources in gen_at[gen_on], dc_from_at[dcline_on], dc_to_at[dcline_on]:
        fed[island[sources]] = True
    if isinstance(net, Periods):
        fed[island[bus_rows(net, net.storage.bus)]] = True
    dead = np.flatnonzero(alive & ~fed[island])
    alive[dead] = False
    branch_on &= alive[from_at]

    opened = as_opened(net, contingencies) if contingencies else ()

    def in_each_state(on: Mask, kind: str = "") -> Elements:
        if not contingencies:
            rows = np.flatnonzero(on)
            return Elements(rows, np.full(len(rows), BASE))
        states = np.tile(on, (1 + len(contingencies), 1))
        for state, outages in enumerate(opened, start=1):
            states[state, [row for lost, row in outages if lost == kind]] = False
        in_state, rows = np.nonzero(states)
        return Elements(rows, in_state + BASE)

    position, count = np.cumsum(alive) - 1, np.count_nonzero(alive)

    def bus_of(elements: Elements, bus_row: np.ndarray) -> Indices:
        return as_indices(position[bus_row[elements.row]] + count * (elements.contingency - BASE))

    buses, gens = in_each_state(alive), in_each_state(gen_on, "gen")
    branches, links = in_each_state(branch_on, "branch"), in_each_state(dcline_on)
    gen_bus, from_bus, to_bus = bus_of(gens, gen_at), bus_of(branches, from_at), bus_of(branches, to_at)
    has_shunt = np.ones(len(buses.row), dtype=bool)
    for state, outages in enumerate(opened, start=1):
        if lost := [number for kind, number in outages if kind == "shunt"]:
            rows = bus_rows(net, lost)
            has_shunt[state * count + position[rows[alive[rows]]]] = False
    if not count:
        raise CaseError(f"{net.name} has no generator in service, so there is nothing to solve")
    if count < len(bus):
        island = as_indices(np.unique(island[alive], return_inverse=True)[1])
    references, is_slack = _references(bus.type[alive], island, gen_bus[gens.in_base])
    states = np.arange(1 + len(contingencies))[:, None]
    return Topology(
        buses, gens, branches, links, gen_bus, from_bus, to_bus,
        dcline_from=bus_of(links, dc_from_at),
        dcline_to=bus_of(links, dc_to_at),
        island=as_indices((island + states * (island.max(initial=0) + 1)).ravel()),
        references=as_indices((references + states * count).ravel()),
        is_slack=np.tile(is_slack, len(states)),
        has_shunt=has_shunt,
        dead=dead,
        outages=tuple(contingencies),
    )  # fmt: skip


def _references(bus_type: np.ndarray, island: Indices, gen_bus: Indices) -> tuple[Indices, Mask]:
    """An island with no reference, or no generator on it, falls back on its first PV bus, like MATPOWER."""
    is_reference, generates = bus_type == REFERENCE, np.zeros(len(island), dtype=bool)
    generates[gen_bus] = True
    is_slack = is_reference & generates
    islands = island.max(initial=-1) + 1
    lacks_slack = np.bincount(island[is_slack], minlength=islands) == 0
    if lacks_slack.any():
        ranked = np.lexsort((bus_type != PV, ~generates, island))
        chosen = ranked[np.searchsorted(island[ranked], np.arange(islands))]
        is_slack[chosen[lacks_slack]] = True
        is_reference[chosen[np.bincount(island[is_reference], minlength=islands) == 0]] = True
    return as_indices(np.flatnonzero(is_reference)), is_slack
