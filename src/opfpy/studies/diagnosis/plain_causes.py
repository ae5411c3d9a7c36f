"""Reasons for infeasibility that need no solve, and are proofs."""

from __future__ import annotations

import numpy as np

from opfpy.network.loads import active_load, has_load
from opfpy.network.model import Network
from opfpy.network.names import Names
from opfpy.network.periods import Periods
from opfpy.network.quantities import Limit
from opfpy.network.topology import Topology
from opfpy.problems.generators import held_outputs
from opfpy.problems.options import ProblemOptions
from opfpy.problems.program import Program

_LOSSY = ("r", "g", "r_asym", "g_asym", "g_from", "g_to")


def stranded_buses(net: Network, topology: Topology, options: ProblemOptions) -> np.ndarray:
    """The rows of buses with no source, whose load may not be shed."""
    if not len(dead := topology.dead):
        return dead
    loaded = (active_load(net.bus) != 0 if options.model == "dc" else has_load(net.bus))[dead]
    if options.sheds:
        loaded &= options.sheddable_share(net)[dead] < 1
    return dead[loaded]


def held_beyond_limits(net: Network, topology: Topology, options: ProblemOptions) -> list[Limit]:
    """The limits that generators break by staying at their PG, worst first."""
    if options.redispatch:
        return []
    rows = np.unique(topology.gens.row[~topology.is_slack[topology.gen_bus]])
    pg = held_outputs(net, rows)
    limits = [
        Limit("gen", int(rows[k]), "pg", column, side, float(net.gen[column][rows[k]]), float(pg[k]), "MW")
        for column, side, beyond in (("pmin", "lower", np.less), ("pmax", "upper", np.greater))
        for k in np.flatnonzero(beyond(pg, net.gen[column][rows]))
    ]
    return sorted(Names(net).limits(limits), key=lambda limit: -limit.amount)


def plain_cause(program: Program, options: ProblemOptions) -> str | None:
    net = program.net
    if len(stranded := stranded_buses(net, program.topology, options)):
        named = ", ".join(map(str, net.bus.id[stranded[:10]])) + (" and others" if len(stranded) > 10 else "")
        return (
            f"An island has load but no generation: {active_load(net.bus)[stranded].sum():,.1f} MW at "
            f"{'bus' if len(stranded) == 1 else 'buses'} {named}."
        )
    if held := held_beyond_limits(net, program.topology, options):
        more = f" (and {len(held) - 1} more)" if len(held) > 1 else ""
        return (
            f"A generator is held at a PG outside its limits: {held[0]}{more}. "
            "Correct PG, or let it move with redispatch=True."
        )
    if options.sheds or options.objective == "loadability" or program.topology.contingencies:
        return None
    if isinstance(net, Periods) and len(net.storage):  # only a solve can tell how far storage helps
        return None
    if (cause := _short_of_capacity(program)) and not options.redispatch:
        return f"{cause} All but those on a reference bus are held at their PG: redispatch=True frees them."
    return cause


def _short_of_capacity(program: Program) -> str | None:
    net, topology = program.net, program.topology
    load = np.bincount(topology.island, net.bus.pd[topology.buses.row])
    most = program.upper[program.groups["pg"].index] * net.base_mva
    capacity = np.bincount(topology.island[topology.gen_bus], most, len(load))
    for island in (load > capacity + 1e-6 * net.base_mva).nonzero()[0]:
        inside = topology.island == island
        branches, buses = topology.branches.row[inside[topology.from_bus]], topology.buses.row[inside]
        # A DC line or a negative resistance could make up the difference; then only a solve can tell.
        if (
            inside[topology.dcline_from].any()
            or inside[topology.dcline_to].any()
            or any((net.bus[name][buses] < 0).any() for name in ("gs", "pd_i", "pd_z") if name in net.bus)
        ):
            continue
        if any((net.branch[name][branches] < 0).any() for name in _LOSSY if name in net.branch):
            continue
        where = f" in the island of bus {net.bus.id[buses[0]]}" if len(load) > 1 else ""
        return (
            f"The load{where}, {load[island]:,.1f} MW, is above the {capacity[island]:,.1f} MW "
            "that the generators can give."
        )
    return None
