"""The parts that every network problem has: voltages, power balances and reference angles."""

from __future__ import annotations

import numpy as np

from opfcore.arrays import Floats
from opfcore.equations.grid import Grid
from opfcore.kkt.layout import LOOSE
from opfpy.network.loads import CONSTANT_CURRENT, CONSTANT_IMPEDANCE, load_part
from opfpy.network.model import Network
from opfpy.network.topology import Topology
from opfpy.problems.builder import Builder, Group

_ANCHOR_STIFFNESS = 100.0  # in the scaled objective
_LOWEST_VOLTAGE = 0.01  # keeps a polar magnitude off zero and below, where the model has mirror images


def make_grid(net: Network, topology: Topology, rectangular: bool) -> Grid:
    bus, branch, rows = net.bus, net.branch, topology.branches.row

    def complex_column(real: str, imaginary: str) -> np.ndarray:
        values = np.zeros(len(rows), dtype=complex)
        for name, part in (real, values.real), (imaginary, values.imag):
            if name in branch:
                part[:] = branch[name][rows]
        return values

    impedance, charging = complex_column("r", "x"), complex_column("g", "b") / 2
    series = reverse = 1 / impedance
    reverse_charging = charging
    if any(name.endswith("_asym") for name in branch.columns):
        reverse = 1 / (impedance + complex_column("r_asym", "x_asym"))
        reverse_charging = charging + complex_column("g_asym", "b_asym") / 2
    admittance = np.column_stack([series + charging, -series, -reverse, reverse + reverse_charging])
    tap = branch.tap[rows]
    ratio = np.where(tap == 0, 1.0, tap)
    if "g_from" in branch or "b_from" in branch:  # it stands at the bus, and the kernels' is behind the ratio
        admittance[:, 0] += complex_column("g_from", "b_from") * ratio**2
    if "g_to" in branch or "b_to" in branch:
        admittance[:, 3] += complex_column("g_to", "b_to")
    shunt = np.column_stack([bus.gs, -bus.bs]).take(topology.buses.row, axis=0) / net.base_mva
    shunt[~topology.has_shunt] = 0
    if (load := load_part(bus, CONSTANT_IMPEDANCE)) is not None:
        shunt += load[topology.buses.row] / net.base_mva
    return Grid(
        rectangular=rectangular,
        shunt=shunt,
        from_bus=topology.from_bus,
        to_bus=topology.to_bus,
        admittance=admittance.conj().view(float),
        ratio=ratio,
        shift=np.radians(branch.shift[rows]),
    )


def keep_end_shunts_at_buses(parts: Builder) -> None:
    """Behind a ratio that moves, a from end's shunt would move with it. Put it back at its bus.

    The balances are then exact. The branch's own flow still counts the shunt as it is behind the ratio.
    """
    grid, branch = parts.grid, parts.net.branch
    for balance, (name, sign) in enumerate([("g_from", 1), ("b_from", -1)]):
        if name in branch and len(grid.controlled):
            drawn = sign * branch[name][parts.topology.branches.row[grid.controlled]]
            moving, drawn = grid.controlled[drawn != 0], drawn[drawn != 0]
            np.add.at(grid.shunt[:, balance], grid.from_bus[moving], drawn)
            behind = np.outer(drawn * grid.ratio[moving] ** 2, [1, 0, 0, 0])
            parts.add_branch_terms(2 * grid.from_bus[moving] + balance, moving, -behind)


def voltage_variables(rectangular: bool, va: Floats, vm: Floats) -> Floats:
    """Each bus's two variables."""
    return np.column_stack([vm * np.sin(va), vm * np.cos(va)] if rectangular else [va, vm]).ravel()


def add_buses(parts: Builder, lower: Floats, upper: Floats, own_multiplier: bool = False) -> None:
    """Voltages within these magnitudes, and the balances. `own_multiplier` makes rectangular blocks 5×5."""
    net, buses, rectangular = parts.net, parts.topology.buses, parts.grid.rectangular
    count = len(buses.row)
    everyone = np.arange(count)
    block = everyone.repeat(2)
    by_rows = rectangular or parts.is_soft("vm")
    low, high = np.full(2 * count, -np.inf), np.full(2 * count, np.inf)
    if not rectangular:
        low[1::2] = np.minimum(np.maximum(0 if by_rows else lower, _LOWEST_VOLTAGE), upper)
        high[1::2] = np.inf if by_rows else upper
    vm = net.bus.vm[buses.row]
    present = voltage_variables(rectangular, np.radians(net.bus.va[buses.row]), np.where(vm > 0, vm, 1.0))
    parts.add_variables(2 * count, low, high, present, block=block)

    demand = np.column_stack([net.bus.pd, net.bus.qd]).take(buses.row, axis=0).ravel() / -net.base_mva
    balances = parts.add_rows(2 * count, demand, demand, block=block)
    parts.groups["p_balance"] = Group(buses, balances[::2], is_row=True)
    parts.groups["q_balance"] = Group(buses, balances[1::2], is_row=True)
    if (load := load_part(net.bus, CONSTANT_CURRENT)) is not None:
        current = load[buses.row].ravel() / net.base_mva
        drawn = np.flatnonzero(current)
        parts.add_voltage_terms(balances[drawn], drawn // 2, "vm", current[drawn])
    if by_rows:
        rows = parts.limited_rows("vm", buses, lower, upper, block=everyone if own_multiplier else LOOSE)
        parts.add_voltage_terms(rows, everyone, "vm", 1.0)
    else:
        parts.groups["vm"] = Group(buses, 2 * everyone + 1, is_row=False)


def add_references(parts: Builder, angles_matter: bool = False) -> None:
    """Hold the reference angles. Needs the objective's scale.

    Where only differences matter, a spring holds the angle: its force at the optimum is zero, so it is exact,
    and unlike striking out the variable it leaves the bus a block that can be pivoted on.
    """
    topology = parts.topology
    references = topology.references
    angle = np.radians(parts.net.bus.va[topology.buses.row[references]])
    rows = parts.add_rows(len(references), angle, angle)
    parts.add_voltage_terms(rows, references, "va", 1.0)
    parts.wrapped.add(len(rows), row=rows, centre=angle)
    if not angles_matter:
        islands = topology.island[references]
        alone = rows[np.bincount(islands)[islands] == 1]
        stretch = parts.add_variables(len(alone), -np.inf, np.inf, 0.0)
        parts.add_linear(alone, stretch, -1.0)
        stiffness = _ANCHOR_STIFFNESS / parts.objective_scale
        parts.add_polynomials(stretch, np.tile([stiffness / 2, 0, 0], (len(alone), 1)))
