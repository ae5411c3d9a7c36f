"""From a program's variables and multipliers back to quantities in public units."""

from __future__ import annotations

import math
from functools import cached_property
from typing import cast

import numpy as np

from opfcore.arrays import Floats
from opfcore.assembly.columns import largest_excess
from opfcore.assembly.elements import angle_excess, read_out
from opfcore.equations.grid import Grid
from opfpy.network.quantities import BASE, QUANTITIES, Reading, per_unit_size
from opfpy.problems.branches import angle_limits
from opfpy.problems.program import Program

_INDIRECT = "angle", "flow_from", "flow_to"
_PRICED = 1e-3  # in the scaled objective, where active power is worth about 10


class Solution:
    """A program evaluated afresh at the point that will be returned. All else is worked out on demand.

    It does not keep the program, which may be updated. The program's network must not be edited meanwhile.
    """

    def __init__(self, program: Program, x: Floats, multipliers: Floats) -> None:
        self.net, self.topology, self.groups = program.net, program.topology, program.groups
        self.n, self.is_dc, self.grid = program.sparsity.n, program.is_dc, program.grid
        self._lower, self._upper = program.lower, program.upper
        self._prices, self._scale = program.prices, program.objective_scale
        self._read: dict[str, Reading] = {}
        self.values = np.empty(len(program.lower))
        self.values[: self.n] = x
        with np.errstate(all="ignore"):  # a failed method may leave anything here
            self.multipliers = multipliers / abs(self._scale)
            self.objective = float(
                program.evaluate(self.values[: self.n], self.values[self.n :]) / self._scale
            )
            self.flows = program.equations.flows()
            self.flows *= self.net.base_mva

    @property
    def vm(self) -> Floats:
        first, second = self._voltages()
        return np.hypot(first, second) if self.grid.rectangular else np.abs(second)

    @cached_property
    def va(self) -> Floats:
        (first, second), topology = self._voltages(), self.topology
        stated = np.radians(self.net.bus.va[topology.buses.row[topology.references]])
        with np.errstate(all="ignore"):
            va = np.arctan2(first, second) if self.grid.rectangular else first + np.pi * (second < 0)
            va, drift = _unwrapped(self.grid, va), np.zeros(len(va))
            drift[topology.island[topology.references]] = va[topology.references] - stated
            return va - drift[topology.island]

    def _voltages(self) -> tuple[Floats, Floats]:
        end = self.grid.shunt.size
        return self.values[0:end:2], self.values[1:end:2]

    @property
    def quantities(self) -> list[str]:
        """The names of the readings. In the DC model the magnitudes only carry constants."""
        return [name for name in self.groups if name in QUANTITIES and not (self.is_dc and name == "vm")]

    def readings(self) -> dict[str, Reading]:
        return {name: self.reading(name) for name in self.quantities}

    def reading(self, name: str) -> Reading:
        if name not in self._read:
            group = self.groups[name]
            if group.excess or isinstance(group.unit, np.ndarray) or name in _INDIRECT:
                with np.errstate(all="ignore"):
                    self._read[name] = self._read_indirect(name)
            else:
                unit = cast(float, group.unit) * per_unit_size(name, self.net.base_mva)
                found = self.values, self._lower, self._upper, self.multipliers
                self._read[name] = Reading(
                    *group.elements, *read_out(group.index, self.n if group.is_row else 0, unit, *found)
                )
        return self._read[name]

    def violation(self) -> float:
        """The largest excess over any balance or hard limit, in p.u., those that needed no row included."""
        worst = largest_excess(self._lower, self.values, self._upper)
        if math.isnan(worst) or "angle" not in self.groups or "angle" in self._prices:
            return worst
        grid, (lower, upper) = self.grid, angle_limits(self.net, self.topology.branches.row)
        excess = None if grid.rectangular else angle_excess(grid, self.values, lower, upper)
        if excess is None:
            excess = largest_excess(lower, self.va[grid.from_bus] - self.va[grid.to_bus], upper)
        return max(excess, worst)

    def binding_states(self) -> list[int]:
        """The contingencies whose load has a price: they hold the base state back, or pay a penalty."""
        if not self.topology.contingencies:
            return []
        balances = self.multipliers[self.n :][: self.grid.shunt.size] * self._scale
        priced = np.abs(balances).reshape(1 + self.topology.contingencies, -1).max(axis=1) > _PRICED
        for reading in self.readings().values():
            beyond = (reading.value > reading.upper + 1e-4) | (reading.value < reading.lower - 1e-4)
            priced[reading.contingency[beyond] - BASE] = True
        return np.flatnonzero(priced[1:]).tolist()

    def penalty(self) -> float:
        """What the violations of soft limits add to the objective."""
        if not self._prices:
            return 0.0
        return sum(
            self._prices[QUANTITIES[name].family] * float(self.values[paid].sum())
            for name, group in self.groups.items()
            for paid in group.paid
        )

    def _read_indirect(self, name: str) -> Reading:
        """Of a quantity that is more than a multiple of its unknowns."""
        group = self.groups[name]
        unknowns = group.unknowns(self.n)
        if name == "angle":
            return self._read_angles(np.divide(self.multipliers[unknowns], group.unit))
        value, lower, upper = self.values[unknowns], self._lower[unknowns], self._upper[unknowns]
        for sign, (limited, excess) in zip((-1, 1), group.excess, strict=False):
            value[limited] += sign * self.values[excess]
        if name.startswith("flow") and not self.is_dc:  # see Grid.limited
            rating = self.grid.rating
            value = np.where(value > 0, value + rating, np.sqrt(np.abs(rating * (rating + 2 * value))))
            upper = rating + upper
        unit = np.multiply(group.unit, per_unit_size(name, self.net.base_mva))
        return Reading(
            *group.elements, value * unit, lower * unit, upper * unit, self.multipliers[unknowns] / unit
        )

    def _read_angles(self, of_rows: Floats) -> Reading:
        """Of every branch, since those whose rating implies the limit have no row."""
        grid, branches, rows = self.grid, self.topology.branches, self.groups["angle"].elements
        stride, multiplier = len(self.net.branch), np.zeros(len(branches.row))
        keys = [each.contingency * stride + each.row for each in (branches, rows)]
        multiplier[np.searchsorted(keys[0], keys[1])] = np.radians(of_rows)
        lower, upper = np.degrees(angle_limits(self.net, branches.row))
        across = np.degrees(self.va[grid.from_bus] - self.va[grid.to_bus])
        return Reading(branches.row, branches.contingency, across, lower, upper, multiplier)


def _unwrapped(grid: Grid, va: Floats) -> Floats:
    """Add whole turns so that the angle across each branch of a spanning tree is nearest its shift."""
    turns = np.rint((va[grid.from_bus] - va[grid.to_bus] - grid.shift) / (2 * np.pi))
    if not turns.any() or not np.isfinite(turns).all():
        return va
    neighbours: list[list[tuple[int, float]]] = [[] for _ in va]
    for first, second, turn in zip(grid.from_bus.tolist(), grid.to_bus.tolist(), turns.tolist(), strict=True):
        neighbours[first].append((second, turn))
        neighbours[second].append((first, -turn))
    added: dict[int, float] = {}
    for root in range(len(va)):
        reached = [] if root in added else [root]
        added.setdefault(root, 0.0)
        for bus in reached:
            for other, turn in neighbours[bus]:
                if other not in added:
                    added[other] = added[bus] + turn
                    reached.append(other)
    return va + 2 * np.pi * np.array([added[bus] for bus in range(len(va))])
