"""The parts that every network problem has: voltages, power balances and reference angles."""

from __future__ import annotations

import numpy as np

from opfcore.arrays import Floats
from opfcore.assembly.elements import in_pairs, pi_models
from opfcore.equations.grid import Grid
from opfcore.kkt.layout import LOOSE
from opfpy.network.loads import CONSTANT_CURRENT, CONSTANT_IMPEDANCE, load_part
from opfpy.network.model import Network
from opfpy.network.table import Table
from opfpy.network.topology import Topology
from opfpy.problems.builder import Builder, Group

_SPECIAL_BRANCH_COLUMNS = frozenset(
    ["g", "r_asym", "x_asym", "g_asym", "b_asym", "g_from", "b_from", "g_to", "b_to"]
)
_ANCHOR_STIFFNESS = 100.0  # in the scaled objective
_LOWEST_VOLTAGE = 0.01  # keeps a polar magnitude off zero and below, where the model has mirror images


def make_grid(net: Network, topology: Topology, rectangular: bool) -> Grid:
    bus, branch, rows = net.bus, net.branch, topology.branches.row
    admittance, ratio, shift = pi_models(rows, branch.r, branch.x, branch.b, branch.tap, branch.shift)
    if not _SPECIAL_BRANCH_COLUMNS.isdisjoint(branch):
        admittance = _special_admittances(branch, rows, ratio)
    shunt = in_pairs(topology.buses.row, bus.gs, bus.bs, net.base_mva, -net.base_mva).reshape(-1, 2)
    if topology.contingencies:
        shunt[~topology.has_shunt] = 0
    if (load := load_part(bus, CONSTANT_IMPEDANCE)) is not None:
        shunt += load[topology.buses.row] / net.base_mva
    return Grid(rectangular, shunt, topology.from_bus, topology.to_bus, admittance, ratio, shift)


def _special_admittances(branch: Table, rows: np.ndarray, ratio: Floats) -> Floats:
    """Of branches that may have a conductance, or two unlike ends."""

    def complex_column(real: str, imaginary: str) -> np.ndarray:
        values = np.zeros(len(rows), dtype=complex)
        for name, part in (real, values.real), (imaginary, values.imag):
            if name in branch:
                part[:] = branch[name][rows]
        return values

    impedance, charging = complex_column("r", "x"), complex_column("g", "b") / 2
    series, reverse = 1 / impedance, 1 / (impedance + complex_column("r_asym", "x_asym"))
    reverse_charging = charging + complex_column("g_asym", "b_asym") / 2
    admittance = np.column_stack([series + charging, -series, -reverse, reverse + reverse_charging])
    admittance[:, 0] += complex_column("g_from", "b_from") * ratio**2  # the kernels' is behind the ratio
    admittance[:, 3] += complex_column("g_to", "b_to")
    return admittance.conj().view(float)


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
    x = np.empty(2 * len(vm))
    x[::2], x[1::2] = (vm * np.sin(va), vm * np.cos(va)) if rectangular else (va, vm)
    return x


def demands(net: Network, topology: Topology) -> Floats:
    """The value of each bus's two balances."""
    return in_pairs(topology.buses.row, net.bus.pd, net.bus.qd, -net.base_mva, -net.base_mva)


def polar_floor(lower: Floats | float, upper: Floats) -> Floats:
    """The lower limit of a polar magnitude."""
    return np.minimum(np.maximum(lower, _LOWEST_VOLTAGE), upper)


def add_buses(parts: Builder, lower: Floats, upper: Floats, own_multiplier: bool = False) -> None:
    """Voltages within these magnitudes, and the balances. `own_multiplier` makes rectangular blocks 5×5."""
    net, buses, rectangular = parts.net, parts.topology.buses, parts.grid.rectangular
    count = len(buses.row)
    everyone = np.arange(count)
    block = everyone.repeat(2)
    by_rows = rectangular or parts.is_soft("vm")
    low, high = np.empty(2 * count), np.empty(2 * count)
    low[:], high[:] = -np.inf, np.inf
    if not rectangular:
        low[1::2] = polar_floor(0.0 if by_rows else lower, upper)
        high[1::2] = np.inf if by_rows else upper
    vm = net.bus.vm[buses.row]
    vm[vm <= 0] = 1
    present = voltage_variables(rectangular, np.radians(net.bus.va[buses.row]), vm)
    voltages = parts.add_variables(2 * count, low, high, present, block=block)

    demand = demands(net, parts.topology)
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
        parts.groups["vm"] = Group(buses, voltages[1::2], is_row=False)


def add_references(parts: Builder, angles_matter: bool = False) -> None:
    """Hold the reference angles.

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
        alone = rows if len(rows) == 1 else rows[np.bincount(islands)[islands] == 1]
        stretch = parts.add_variables(len(alone), -np.inf, np.inf, 0.0)
        parts.add_linear(alone, stretch, -1.0)
        spring = np.zeros((len(alone), 3))
        spring[:, 0] = _ANCHOR_STIFFNESS / 2
        parts.scaled_polynomials.append((stretch, spring))
