"""Carries a solution over to a related problem: changed loads, other limits, more contingencies."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Floats
from opfcore.assembly.columns import all_finite
from opfpy.network.quantities import BASE
from opfpy.network.topology import Contingency, Elements
from opfpy.nlp import Start
from opfpy.problems.builder import Group
from opfpy.problems.buses import voltage_variables
from opfpy.problems.program import Program
from opfpy.problems.solution import Solution
from opfpy.problems.starts import TableRows, complete, table_rows

_NEW = -2  # a contingency that the earlier solution did not have


@dataclass(frozen=True)
class Memory:
    """A solution, kept so that a related problem can start from it."""

    contingencies: tuple[Contingency, ...]
    groups: dict[str, Group]
    rectangular: bool
    x: Floats  # the head of `values`
    values: Floats
    multipliers: Floats  # unscaled
    buses: Elements
    voltages: Floats  # their angles and magnitudes, by turns
    rows: TableRows

    def fits(self, program: Program) -> bool:
        """Whether the program's unknowns mean the same, one by one."""
        if program.groups is self.groups:
            return True
        mine = self.rectangular, len(self.x), len(self.multipliers), self.contingencies
        its = program.grid.rectangular, program.sparsity.n, len(program.lower), program.topology.outages
        return mine == its and _layout(self.groups) == _layout(program.groups)


def _layout(groups: dict[str, Group]) -> list[object]:
    return [(name, group.index[:1].tolist(), group.elements.row.tobytes()) for name, group in groups.items()]


def remember(solution: Solution) -> Memory | None:
    """None if the solution is not finite."""
    if not (math.isfinite(solution.objective) and all_finite(vars(solution), ["multipliers"])):
        return None
    topology, grid, values = solution.topology, solution.grid, solution.values.copy()
    x = values[: solution.n]
    voltages = (
        voltage_variables(False, solution.va, solution.vm) if grid.rectangular else x[: grid.shunt.size]
    )
    return Memory(
        topology.outages, solution.groups, grid.rectangular, x, values, solution.multipliers, topology.buses,
        voltages, table_rows(solution.net),
    )  # fmt: skip


def warm_start(program: Program, memory: Memory) -> Start:
    """Values and multipliers, element by element. A new contingency starts from the base state."""
    scale = abs(program.objective_scale)
    if memory.fits(program):
        return Start(memory.x, memory.multipliers * scale, warm=True)
    x, multipliers = program.guess.copy(), np.zeros(len(program.lower))
    known = {outages: number for number, outages in enumerate(memory.contingencies)}
    earlier = np.array([BASE, *(known.get(outages, _NEW) for outages in program.topology.outages)])
    old_buses, va, vm = memory.buses, memory.voltages[::2], memory.voltages[1::2]
    source, found, _ = _match(program.topology.buses, old_buses, earlier)
    x[: 2 * len(source)] = voltage_variables(
        program.grid.rectangular, va[source] * found, np.where(found, vm[source], 1)
    )
    for name, group in program.groups.items():
        if (old := memory.groups.get(name)) and len(old.index):
            source, found, same_state = _match(group.elements, old.elements, earlier)
            unknowns = old.unknowns(len(memory.x))[source]
            multipliers[program.unknowns(group)] = scale * memory.multipliers[unknowns] * same_state
            variables = group.variables if group.is_row else group.index
            if variables is not None and name != "vm":
                x[variables[found]] = memory.values[unknowns[found]]
    complete(program, x)
    return Start(x, multipliers, warm=True)


def _match(new: Elements, old: Elements, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each element's position among the old, whether it has one, and whether that is in the same state."""
    state, stride = earlier[new.contingency - BASE], max(new.row.max(initial=0), old.row.max()) + 1
    keys, wanted = old.contingency * stride + old.row, np.where(state == _NEW, BASE, state) * stride + new.row
    source = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    found = keys[source] == wanted
    return source, found, found & (state != _NEW)
