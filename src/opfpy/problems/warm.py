"""Carries a solution over to a related problem: changed loads, other limits, more contingencies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Floats
from opfpy.network.quantities import BASE
from opfpy.network.topology import Contingency, Elements
from opfpy.nlp import Start
from opfpy.problems.buses import voltage_variables
from opfpy.problems.program import Program
from opfpy.problems.solution import Solution
from opfpy.problems.starts import complete

_NEW = -2  # a contingency that the earlier solution did not have


@dataclass(frozen=True)
class Memory:
    """A solution, kept so that a related problem can start from it."""

    contingencies: tuple[Contingency, ...]
    groups: dict[str, tuple[Elements, Floats, Floats]]  # the values and the unscaled multipliers
    layout: tuple[object, ...]
    x: Floats
    multipliers: Floats


def _layout(program: Program) -> tuple[object, ...]:
    """Equal for two programs whose unknowns mean the same, one by one."""
    groups = [
        (name, group.index[:1].tolist(), group.elements.row.tobytes())
        for name, group in program.groups.items()
    ]
    return program.grid.rectangular, program.sparsity.n, program.sparsity.m, program.topology.outages, groups


def remember(solution: Solution) -> Memory:
    program = solution.program
    groups = {
        name: (
            group.elements,
            solution.values[program.unknowns(group)],
            solution.multipliers[program.unknowns(group)],
        )
        for name, group in program.groups.items()
    }
    groups["voltage"] = program.topology.buses, solution.va, solution.vm
    return Memory(
        program.topology.outages,
        groups,
        _layout(program),
        solution.values[: program.sparsity.n],
        solution.multipliers,
    )


def warm_start(program: Program, memory: Memory) -> Start:
    """Values and multipliers, element by element. A new contingency starts from the base state."""
    scale = abs(program.objective_scale)
    if _layout(program) == memory.layout:
        return Start(memory.x, memory.multipliers * scale, warm=True)
    x, multipliers = program.guess.copy(), np.zeros(len(program.lower))
    known = {outages: number for number, outages in enumerate(memory.contingencies)}
    earlier = np.array([BASE, *(known.get(outages, _NEW) for outages in program.topology.outages)])
    old_buses, va, vm = memory.groups["voltage"]
    source, found, _ = _match(program.topology.buses, old_buses, earlier)
    x[: 2 * len(source)] = voltage_variables(
        program.grid.rectangular, va[source] * found, np.where(found, vm[source], 1)
    )
    for name, group in program.groups.items():
        if name in memory.groups and len(memory.groups[name][1]):
            elements, values, prices = memory.groups[name]
            source, found, same_state = _match(group.elements, elements, earlier)
            multipliers[program.unknowns(group)] = scale * prices[source] * same_state
            variables = group.variables if group.is_row else group.index
            if variables is not None and name != "vm":
                x[variables[found]] = values[source[found]]
    complete(program, x)
    return Start(x, multipliers, warm=True)


def _match(new: Elements, old: Elements, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each element's position among the old, whether it has one, and whether that is in the same state."""
    state, stride = earlier[new.contingency - BASE], max(new.row.max(initial=0), old.row.max()) + 1
    keys, wanted = old.contingency * stride + old.row, np.where(state == _NEW, BASE, state) * stride + new.row
    source = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    found = keys[source] == wanted
    return source, found, found & (state != _NEW)
