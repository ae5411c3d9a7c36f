"""An operating point in the kernel's numbers: the arrays that all lanes share."""

from __future__ import annotations

import numpy as np

from opfcore.arrays import Indices, as_indices
from opfcore.equations.grid import NONE
from opfcore.linear.symbolic import group
from opfcore.screening.layout import BRANCH, SOURCE, Changes, OperatingPoint


class Tables:
    """Sources keep their numbers. A station is a bus that has sources."""

    def __init__(self, point: OperatingPoint) -> None:
        pattern, spans = point.pattern, point.spans()
        buses, branches = pattern.bus_order, pattern.branch_order
        self.bus_number, self.branch_number = as_indices(np.argsort(buses)), as_indices(np.argsort(branches))
        self.quantity_order = np.arange(point.quantities, dtype=np.int32)
        self.quantity_order[spans["vm"]] = buses
        for name in "flow_from", "flow_to", "angle":
            self.quantity_order[spans[name]] = spans[name].start + branches

        self.island, self.held, self.switchable = (
            point.island[buses],
            point.held[buses],
            point.switchable[buses],
        )
        self.islands = int(self.island.max()) + 1
        self.first_slack, slacks = np.zeros(self.islands, dtype=np.int32), np.flatnonzero(self.held[:, 0])
        self.first_slack[self.island[slacks]] = slacks
        angle, magnitude = point.voltage[buses].T
        across = angle[pattern.from_bus] - angle[pattern.to_bus]
        self.start = magnitude * np.exp(1j * angle)
        self.start_across = np.column_stack([across, np.cos(across), np.sin(across)])

        self.admittance, self.load = point.admittance[branches], point.load[buses]
        self.neighbour_admittance = self.admittance[:, 1:3].ravel()[pattern.neighbour_end]
        # Of each bus: its constant power, its constant current, and all that it draws in proportion to V².
        self.own = self.load[:, :3].copy()
        self.own[:, 2] += self.load[:, 3]
        for end, column in (pattern.from_bus, 0), (pattern.to_bus, 3):
            for part, values in enumerate((self.admittance[:, column].real, self.admittance[:, column].imag)):
                self.own[:, 2, part] += np.bincount(end, values, len(buses))
        self.interface_branch = self.branch_number[point.interface_branch]

        self.source_bus = self.bus_number[point.source_bus]
        self.station_bus, at = np.unique(self.source_bus, return_inverse=True)
        self.station = np.full(len(buses), NONE)
        self.station[self.station_bus] = np.arange(len(self.station_bus))
        self.station_start, self.station_sources = group(as_indices(at), len(self.station_bus))
        self.start_supply = np.column_stack([np.bincount(at, part) for part in point.output.T])
        participation = np.zeros(len(at)) if point.participation is None else point.participation
        self.sources = np.column_stack([point.output, point.limits, point.curves, participation])
        sharers = np.flatnonzero(participation)
        self.island_start, members = group(as_indices(self.island[self.source_bus[sharers]]), self.islands)
        self.sharers = sharers[members]  # the generators of each island that take part

    def renumbered(self, changes: Changes) -> tuple[Indices, Indices]:
        """The starts and the pairs, checked. The pairs are flat, and end in a spare number."""
        start, pairs = as_indices(changes.start), as_indices(changes.pairs).reshape(-1, 2).copy()
        what, element = pairs.T
        sizes = np.array([len(self.branch_number), len(self.source_bus), *[len(self.bus_number)] * 3])
        fits = start[0] == 0 and start[-1] == len(pairs) and (np.diff(start) >= 0).all()
        if not (fits and (pairs >= 0).all() and (what < len(sizes)).all() and (element < sizes[what]).all()):
            raise ValueError("the outages do not fit the operating point")
        for chosen, numbers in (what == BRANCH, self.branch_number), (what > SOURCE, self.bus_number):
            element[chosen] = numbers[element[chosen]]
        return start, np.append(pairs, np.int32(0))
