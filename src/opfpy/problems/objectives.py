"""The objectives. Each also scales itself, so that active power is worth about ten a p.u."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from opfcore.arrays import Floats, Mask
from opfcore.assembly.elements import largest_and_mean
from opfpy.errors import CaseError
from opfpy.network.model import Network
from opfpy.network.periods import Periods
from opfpy.network.quantities import BASE
from opfpy.problems.branches import active_flow_weights
from opfpy.problems.builder import OBJECTIVE, Builder, Group
from opfpy.problems.costs import add_costs
from opfpy.problems.generators import Outputs
from opfpy.problems.options import ProblemOptions

PRICE = 10.0


class Scaled(Protocol):
    """A builder, or the program made from it."""

    net: Network
    objective_scale: float
    objective_floor: float
    price_guess: float


def scale_objective(parts: Scaled, worth: float, resolution: float) -> None:
    """One p.u. of power is `worth` this much objective; below `resolution` the gap is judged absolutely."""
    parts.objective_scale = PRICE / worth
    parts.objective_floor = abs(parts.objective_scale) * resolution


def add_generation_cost(parts: Builder, outputs: Outputs) -> None:
    net, gens = parts.net, parts.topology.gens
    if net.gencost is None:
        raise CaseError(
            f"{net.name} has no generator costs (gencost). "
            'Add them (to a PSS/E case by loading it with costs="grid.rop"), or choose an objective that '
            'needs none: objective="losses", or else "reactive_losses", "loadability" or "shedding".'
        )
    gen, base = net.gen, gens.in_base
    rows = gens.row[base]
    parts.first_generation_cost = sum([len(variables) for variables, _ in parts.polynomials])
    marginal = add_costs(
        parts, net.gencost[rows], outputs.pg[base], gen.pmin[rows], gen.pmax[rows], outputs.dispatch[base]
    )
    of_q = None
    if len(net.gencost) >= 2 * len(gen) and not parts.is_dc:
        of_q = add_costs(
            parts,
            net.gencost[len(gen) + rows],
            outputs.qg[base],
            gen.qmin[rows],
            gen.qmax[rows],
            np.zeros(len(rows)),
        )
    scale_cost(parts, marginal, outputs.is_free[base], of_q)


def scale_cost(parts: Scaled, marginal: Floats, is_free: Mask, of_q: Floats | None = None) -> None:
    """By the highest marginal cost at the start, of an output that can move if there is one."""
    largest, mean = largest_and_mean(marginal, is_free)
    if not largest and of_q is not None:
        largest = np.abs(of_q).max(initial=0)
    worth = float(largest or parts.net.base_mva)
    scale_objective(parts, worth, resolution=1e-3 * worth)
    parts.price_guess = parts.objective_scale * mean


def add_losses(parts: Builder, options: ProblemOptions) -> None:
    net, topology, grid = parts.net, parts.topology, parts.grid
    counted = np.arange(topology.branches.in_base.stop)
    if options.area is not None:
        inside = net.bus.area[topology.buses.row] == options.area
        counted = counted[inside[grid.from_bus[counted]] & inside[grid.to_bus[counted]]]
        if not len(counted):
            areas = ", ".join(f"{area:g}" for area in np.unique(net.bus.area)[:20])
            raise CaseError(
                f"area={options.area}: no branch in service has both ends there. The areas are {areas}."
            )
    if options.objective == "losses":
        weights = active_flow_weights(grid, counted, to_end=False) + active_flow_weights(
            grid, counted, to_end=True
        )
    else:  # X |y|² |Vf' - Vt|², where X |y|² is minus the series susceptance
        weights = -grid.admittance[counted, 3, None] * np.array([1, 1, -2, 0])
    parts.add_branch_terms(OBJECTIVE, counted, weights * net.base_mva)
    scale_objective(parts, net.base_mva, resolution=0.01 * net.base_mva)


def _scale_loads(parts: Builder, buses: np.ndarray, variables: np.ndarray, sign: float) -> None:
    """Add sign * variable times the load of each of these buses."""
    net, rows = parts.net, parts.topology.buses.row[buses]
    parts.add_linear(2 * buses, variables, sign * net.bus.pd[rows] / net.base_mva)
    parts.add_linear(2 * buses + 1, variables, sign * net.bus.qd[rows] / net.base_mva)


def add_loadability(parts: Builder, options: ProblemOptions) -> None:
    bus, buses = parts.net.bus, parts.topology.buses
    growing = np.flatnonzero((options.chosen_buses(parts.net) & ((bus.pd != 0) | (bus.qd != 0)))[buses.row])
    if not len(growing):
        raise CaseError('objective="loadability" needs load to grow, but the chosen buses have none')
    sigma = parts.add_variables(1, -1.0, np.inf, 0.0, block=parts.own_blocks(1))
    _scale_loads(parts, growing, sigma.repeat(len(growing)), 1.0)
    parts.add_linear_cost(sigma, 1.0)
    parts.groups["growth"] = Group(buses.at(growing), sigma.repeat(len(growing)), is_row=False)
    rows = buses.row[growing[growing < buses.in_base.stop]]
    total = np.hypot(bus.pd[rows], bus.qd[rows]).sum() / parts.net.base_mva
    scale_objective(parts, -PRICE / total, resolution=0.1)
    parts.price_guess = 1.0


def add_shedding(parts: Builder, options: ProblemOptions, outputs: Outputs, price: float) -> None:
    """Load that may be dropped at this price a MW. All states serve the same load."""
    net, buses = parts.net, parts.topology.buses
    sheddable = options.chosen_buses(parts.net) & (net.bus.pd > 0)
    cost = price * net.bus.pd * options.shedding_weights(net)
    parts.constant += cost[parts.topology.dead][sheddable[parts.topology.dead]].sum()
    shed = np.flatnonzero(sheddable[buses.row])
    base = shed[shed < buses.in_base.stop]
    rows = buses.row[base]
    if not len(rows):
        parts.groups["shed"] = Group(buses.at(base), base, is_row=False)
        return
    guess = np.clip(1 - outputs.dispatch.sum() * net.base_mva / net.bus.pd[buses.row].clip(0).sum(), 0, 1)
    most = options.sheddable_share(net)[rows]
    if options.uniform:
        period = net.period("bus", rows) if isinstance(net, Periods) else np.zeros(len(rows), dtype=int)
        distinct, first, share = np.unique(period, return_index=True, return_inverse=True)
        count, least = len(distinct), np.minimum.reduceat(most, first)
        shares = parts.add_variables(count, 0.0, least, 0.0, guess, parts.own_blocks(count))[share]
    else:
        shares = parts.add_variables(len(rows), 0.0, most, 0.0, guess, parts.common_blocks(len(rows)))
    _scale_loads(parts, shed, np.tile(shares, len(shed) // len(base)), -1.0)
    parts.add_linear_cost(shares, cost[rows])
    parts.groups["shed"] = Group(buses.at(base), shares, is_row=False, unit=net.bus.pd[rows] / net.base_mva)


def add_series_losses(parts: Builder, weight: float) -> None:
    """For a diagnosis: a little of I²|Z|, which is convex, so that what no violation pins down stays put."""
    size = weight * np.hypot(parts.grid.admittance[:, 2], parts.grid.admittance[:, 3])
    parts.add_branch_terms(OBJECTIVE, np.arange(len(size)), size[:, None] * np.array([1, 1, -2, 0]))


def add_load_dropping(parts: Builder, price: float) -> None:
    """For a diagnosis: each state may drop any load, negative ones too, at this price a p.u."""
    net, buses = parts.net, parts.topology.buses
    size: Floats = np.hypot(net.bus.pd, 0 if parts.is_dc else net.bus.qd)[buses.row] / net.base_mva
    loaded = np.flatnonzero((size > 0) & ((buses.contingency != BASE) | ("load" not in parts.hard_in_base)))
    shares = parts.add_variables(len(loaded), 0.0, 1.0, 0.0)
    _scale_loads(parts, loaded, shares, -1.0)
    parts.add_linear_cost(shares, price * size[loaded])
    parts.groups["dropped"] = Group(buses.at(loaded), shares, is_row=False)
