"""What each contingency of a list does to a grid, whatever its operating point."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from opfcore.arrays import as_indices
from opfcore.equations.grid import NONE
from opfcore.screening import layout
from opfcore.screening.pattern import Pattern, analyse
from opfpy.network.loads import active_load
from opfpy.network.model import Network, bus_rows
from opfpy.network.stars import as_opened
from opfpy.network.topology import Contingency, find_topology
from opfpy.powerflow.islands import cut_off_buses, splits_grid
from opfpy.powerflow.schedule import Schedule, make_schedule
from opfpy.problems.options import ProblemOptions
from opfpy.problems.response import participation_factors


class Loss(NamedTuple):
    """The elements in service that a contingency takes, by their position in the topology."""

    branches: list[int]
    gens: list[int]
    shunts: list[int]
    buses: list[int]  # cut off. Their branches and generators are among the lost.


NO_LOSS = Loss([], [], [], [])


class OutageList:
    def __init__(
        self, net: Network, listed: list[Contingency], options: ProblemOptions, after_opf: bool
    ) -> None:
        """`after_opf`, generators on PQ buses hold their voltage too."""
        dclines = "dcline" not in options.ignore
        self.listed, self.after_opf = listed, after_opf
        self.topology = topology = find_topology(net, dclines=dclines)
        self.participation = participation_factors(net, options.participation)
        self.merit = np.append(net.gen.pmax[topology.gens.row], np.zeros(2 * len(topology.dclines.row)))
        self.losses = self._find_losses(net)
        self.islanding = splits_grid(net, listed, dclines)  # those that are not studied
        if self.participation is not None:
            load = active_load(net.bus)[topology.buses.row]
            for position in np.flatnonzero(self.islanding).tolist():
                if loss := self._with_cut_off(self.losses[position], load):
                    self.losses[position], self.islanding[position] = loss, False
        self.stand_ins = self._find_stand_ins(self.schedule(net))

    def schedule(self, net: Network) -> Schedule:
        return make_schedule(net, self.topology, self.after_opf, self.participation)

    @cached_property
    def pattern(self) -> Pattern:
        return analyse(len(self.topology.island), self.topology.from_bus, self.topology.to_bus)

    @cached_property
    def changes(self) -> layout.Changes:
        """The losses as the kernel takes them."""
        kinds, start, pairs = (layout.BRANCH, layout.SOURCE, layout.SHUNT, layout.DEAD_BUS), [0], []
        for position, loss in enumerate(self.losses):
            pairs += [(kind, element) for kind, lost in zip(kinds, loss, strict=True) for element in lost]
            if self.participation is not None:
                new_slacks = self.topology.gen_bus[self.stand_ins.get(position, [])]
                pairs += [(layout.NEW_SLACK, bus) for bus in new_slacks]
            start.append(len(pairs))
        return layout.Changes(as_indices(start), as_indices(pairs).reshape(-1, 2))

    def cut_off(self, net: Network, position: int) -> tuple[float, float]:
        """The MW of load and of generation that a contingency cuts off from this operating point."""
        topology, loss = self.topology, self.losses[position]
        if not loss.buses:
            return 0.0, 0.0
        gens = [gen for gen in loss.gens if topology.gen_bus[gen] in loss.buses]
        load = active_load(net.bus, net.bus.vm)[topology.buses.row[loss.buses]]
        return float(load.sum()), float(net.gen.pg[topology.gens.row[gens]].sum())

    def _find_losses(self, net: Network) -> list[Loss]:
        topology, opened = self.topology, as_opened(net, self.listed)
        numbers = [index for outages in opened for kind, index in outages if kind == "shunt"]
        buses = _positions(topology.buses.row, len(net.bus))[bus_rows(net, numbers)] if numbers else []
        position = {
            "branch": _positions(topology.branches.row, len(net.branch)).tolist(),
            "gen": _positions(topology.gens.row, len(net.gen)).tolist(),
            "shunt": dict(zip(numbers, map(int, buses), strict=True)),
        }
        losses = []
        for outages in opened:
            lost: dict[str, list[int]] = {"branch": [], "gen": [], "shunt": []}
            for kind, index in outages:
                if position[kind][index] != NONE:
                    lost[kind].append(position[kind][index])
            losses.append(Loss(lost["branch"], lost["gen"], lost["shunt"], []))
        return losses

    def _with_cut_off(self, loss: Loss, load: np.ndarray) -> Loss | None:
        """None if a DC line is cut off, or a part that should go on has no generator left."""
        topology = self.topology
        is_dead = cut_off_buses(topology, loss.branches, load)
        is_out, stops = is_dead[topology.from_bus] | is_dead[topology.to_bus], is_dead[topology.gen_bus]
        is_out[loss.branches] = stops[loss.gens] = True
        islands = topology.island[topology.gen_bus]
        hit = np.union1d(topology.island[is_dead], islands[stops])
        if is_dead[topology.dcline_from].any() or is_dead[topology.dcline_to].any():
            return None
        if not np.isin(hit, islands[~stops]).all():
            return None
        branches, gens, buses = (np.flatnonzero(mask).tolist() for mask in (is_out, stops, is_dead))
        return Loss(branches, gens, loss.shunts, buses)

    def _find_stand_ins(self, schedule: Schedule) -> dict[int, list[int]]:
        """For each contingency that takes a slack's last generator, the sources that become slacks."""
        at_slack, found = set(np.flatnonzero(schedule.is_slack[schedule.bus]).tolist()), {}
        for position, loss in enumerate(self.losses):
            if at_slack.intersection(loss.gens) and not self.islanding[position]:
                after = schedule.copy()
                after.trip(loss.gens)
                if (after.is_slack != schedule.is_slack).any():
                    found[position] = after.appoint_slacks(self.merit)
        return found


def _positions(rows: np.ndarray, size: int) -> np.ndarray:
    positions = np.full(size, NONE)
    positions[rows] = np.arange(len(rows))
    return positions
