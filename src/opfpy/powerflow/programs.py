"""The two programs of a power flow: the balances to solve, and the limits to read afterwards."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from opfcore.arrays import Floats, as_indices
from opfcore.backends import Kernels
from opfcore.equations.grid import Grid
from opfpy.network.model import Network
from opfpy.network.quantities import BASE, QUANTITIES
from opfpy.network.topology import Elements, Topology
from opfpy.powerflow.schedule import Schedule
from opfpy.problems import branches, buses, generators
from opfpy.problems.builder import Builder
from opfpy.problems.options import ProblemOptions
from opfpy.problems.program import Program


def balance_program(net: Network, topology: Topology, schedule: Schedule, kernels: Kernels) -> Program:
    """Voltages and injections alone. Its references are the slack buses."""
    topology = replace(topology, references=as_indices(np.flatnonzero(schedule.is_slack)))
    parts = Builder(net, topology, buses.make_grid(net, topology, rectangular=False), {})
    rows = topology.buses.row
    buses.add_buses(parts, net.bus.vmin[rows], net.bus.vmax[rows])
    program = Program(parts, kernels)
    program.lower[program.sparsity.n :] = program.upper[program.sparsity.n :] = schedule.injections()
    return program


def limit_program(
    net: Network, topology: Topology, grid: Grid, options: ProblemOptions, kernels: Kernels
) -> Program:
    """Every limit that holds after an outage, as a row that may be exceeded. It shares the grid's arrays."""
    # In an island with a slack of its own, a reference with no generator is an ordinary bus.
    references, islands = topology.references, topology.island[topology.references]
    is_slack = topology.is_slack[references]
    topology = replace(topology, references=references[is_slack | ~np.isin(islands, islands[is_slack])])
    parts = Builder(net, topology, replace(grid), {each.family: 0.0 for each in QUANTITIES.values()})
    rows = topology.buses.row
    vmin, vmax = net.bus.vmin[rows], net.bus.vmax[rows]
    if options.contingency_voltage:
        vmin[:], vmax[:] = options.contingency_voltage
    buses.add_buses(parts, vmin, vmax)
    generators.add_generators(parts, options)
    if (kind := options.limited_flow(net)) is not None:
        after_outage = Elements(topology.branches.row, np.full(len(grid.ratio), BASE + 1))
        rating = branches.ratings(net, after_outage, options.contingency_rating)
        branches.add_flow_limits(parts, kind, rating)
    branches.add_angle_limits(parts, implied=False)
    if "if" in net.extra and "interfaces" not in options.ignore:
        branches.add_interfaces(parts)
    if len(topology.dclines.row):
        generators.add_dclines(parts)
    return Program(parts, kernels)


def write_point(limits: Program, x: Floats, voltages: Floats, p: Floats, q: Floats) -> None:
    """Put voltages and the outputs of a schedule's sources into the variables x of a limit program."""
    groups, gens = limits.groups, len(limits.topology.gens.row)
    x[: len(voltages)] = voltages
    x[groups["pg"].variables], x[groups["qg"].variables] = p[:gens], q[:gens]
    if len(q) > gens:
        x[groups["dcline_qf"].variables], x[groups["dcline_qt"].variables] = q[gens:].reshape(2, -1)
