"""Which elements are in service, and how they form islands.

A SCOPF has several states of one network. They are laid side by side as one large grid, the base state
first, so that no part and no kernel needs to know how many there are.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from opfcore.arrays import Indices, Mask, as_indices
from opfcore.assembly.elements import connected, on_islands_of, places
from opfcore.sparse.sparse import components
from opfpy.errors import CaseError
from opfpy.network.model import Network, bus_rows
from opfpy.network.periods import Periods
from opfpy.network.quantities import BASE
from opfpy.network.stars import as_opened

PV, REFERENCE, ISOLATED = 2, 3, 4
_NO_LINKS = np.zeros(0, dtype=int), np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.int32)

Outage = tuple[str, int]  # ("branch", row), ("gen", row) or ("shunt", bus number)
Contingency = tuple[Outage, ...]  # lost together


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
    gen_at, ends = bus_rows(net, gen.bus), (bus_rows(net, branch.from_bus), bus_rows(net, branch.to_bus))
    tables = [(gen.status > 0, gen_at, gen_at), (branch.status != 0, *ends)]
    if dclines and len(dcline):
        tables.append((dcline.status > 0, bus_rows(net, dcline.from_bus), bus_rows(net, dcline.to_bus)))
    alive = bus.type != ISOLATED
    dead = _NO_LINKS[0]
    while True:  # a second time if an island has no source
        rows, position = places(alive)
        gens, branches, links, *_ = *[connected(on, position, *at) for on, *at in tables], _NO_LINKS
        island, sources = components(len(rows), *branches[1:]), [gens[1], *links[1:]]
        if isinstance(net, Periods):
            stores = position[bus_rows(net, net.storage.bus)]
            sources.append(stores[stores >= 0])
        if np.count_nonzero(is_fed := on_islands_of(island, *sources)) == len(rows):
            break
        dead = rows[~is_fed]
        alive[dead] = False
    if not len(rows):
        raise CaseError(f"{net.name} has no generator in service, so there is nothing to solve")
    references, is_slack = _references(bus.type[rows], island, gens[1])
    in_base = np.empty(max(len(rows), len(gens[0]), len(branches[0]), len(links[0])), dtype=int)
    in_base[:] = BASE
    elements = [Elements(each, in_base[: len(each)]) for each in (rows, gens[0], branches[0], links[0])]
    base = Topology(
        elements[0], elements[1], elements[2], elements[3], gens[1], *branches[1:], *links[1:],
        island, references, is_slack, has_shunt=is_fed, dead=dead, outages=(),
    )  # fmt: skip
    return _with_outages(base, net, contingencies, position) if contingencies else base


def _with_outages(
    base: Topology, net: Network, contingencies: Sequence[Contingency], position: Indices
) -> Topology:
    """`position` is that of each row of the bus table in the base state, or -1."""
    opened, count, states = as_opened(net, contingencies), len(base.island), 1 + len(contingencies)

    def in_each_state(elements: Elements, kind: str, *buses: Indices) -> tuple[Any, ...]:
        """The elements, and then their buses."""
        kept = np.ones((states, len(getattr(net, kind))), dtype=bool)
        for state, outages in enumerate(opened, start=1):
            kept[state, [row for lost, row in outages if lost == kind]] = False
        state_of, twin = np.nonzero(kept[:, elements.row])
        return Elements(elements.row[twin], state_of + BASE), *(
            as_indices(at[twin] + count * state_of) for at in buses
        )

    gens, gen_bus = in_each_state(base.gens, "gen", base.gen_bus)
    branches, from_bus, to_bus = in_each_state(base.branches, "branch", base.from_bus, base.to_bus)
    links, dcline_from, dcline_to = in_each_state(base.dclines, "dcline", base.dcline_from, base.dcline_to)
    has_shunt, offsets = np.ones(states * count, dtype=bool), np.arange(states)[:, None]
    for state, outages in enumerate(opened, start=1):
        if lost := [number for kind, number in outages if kind == "shunt"]:
            at = position[bus_rows(net, lost)]
            has_shunt[state * count + at[at >= 0]] = False
    return Topology(
        in_each_state(base.buses, "bus")[0], gens, branches, links, gen_bus, from_bus, to_bus,
        dcline_from, dcline_to,
        island=as_indices((base.island + offsets * (base.island.max() + 1)).ravel()),
        references=as_indices((base.references + offsets * count).ravel()),
        is_slack=np.tile(base.is_slack, states),
        has_shunt=has_shunt,
        dead=base.dead,
        outages=tuple(contingencies),
    )  # fmt: skip


def _references(bus_type: np.ndarray, island: Indices, gen_bus: Indices) -> tuple[Indices, Mask]:
    """An island with no reference, or no generator on it, falls back on its first PV bus, like MATPOWER."""
    is_reference, generates = bus_type == REFERENCE, np.zeros(len(island), dtype=bool)
    generates[gen_bus] = True
    is_slack = is_reference & generates
    if np.count_nonzero(on_islands_of(island, gen_bus[is_slack[gen_bus]])) < len(island):
        islands = island.max() + 1
        lacks_slack = np.bincount(island[is_slack], minlength=islands) == 0
        ranked = np.lexsort((bus_type != PV, ~generates, island))
        chosen = ranked[np.searchsorted(island[ranked], np.arange(islands))]
        is_slack[chosen[lacks_slack]] = True
        is_reference[chosen[np.bincount(island[is_reference], minlength=islands) == 0]] = True
    return as_indices(is_reference.nonzero()[0]), is_slack
