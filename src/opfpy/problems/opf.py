"""Puts an OPF together from its parts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from opfcore.backends import Kernels
from opfpy.errors import CaseError
from opfpy.network.loads import at_constant_power, has_zip_load, scaled_loads
from opfpy.network.model import Network
from opfpy.network.periods import Periods
from opfpy.network.topology import Topology
from opfpy.network.unread import UNMODELLED_FIELD, stated_omissions
from opfpy.problems import branches, buses, controls, custom, generators, objectives
from opfpy.problems.builder import Builder
from opfpy.problems.costs import add_costs
from opfpy.problems.dc import parts as dc
from opfpy.problems.options import ProblemOptions
from opfpy.problems.periods.parts import add_ramps, add_storage
from opfpy.problems.program import Program

# MATPOWER's way to state constraints and costs by matrix, which would change the answer if passed over.
_MATRIX_FIELDS = ("A", "N")


def apply_options(net: Network, options: ProblemOptions) -> Network:
    """The network with `load_scale` and `voltage` written into it."""
    for name in _MATRIX_FIELDS:
        if name in net.extra and 0 not in np.shape(net.extra[name]):
            raise CaseError(
                f"{net.name} has MATPOWER's user matrix {name!r}, which opfpy does not read. State it with "
                f"constraints= or costs=, and remove it: del net.extra[{name!r}]"
            )
    changes: dict[str, ArrayLike] = {}
    if options.load_scale != 1:
        changes |= scaled_loads(net.bus, options.load_scale)
    if options.voltage is not None:
        changes |= dict(zip(("vmin", "vmax"), options.voltage, strict=True))
    net = replace(net, bus=net.bus.with_columns(**changes)) if changes else net
    return _with_scalable_loads(net, options) if options.sheds or options.objective == "loadability" else net


def _with_scalable_loads(net: Network, options: ProblemOptions) -> Network:
    """A share of a ZIP load would be the product of two unknowns, which the kernels do not have."""
    chosen = options.chosen_buses(net) & has_zip_load(net.bus)
    if not chosen.any():
        return net
    note = (
        f"the voltage dependence of ZIP loads that may grow or be shed, such as at bus "
        f"{net.bus.id[chosen.argmax()]}: they are taken as constant power"
    )
    extra = net.extra | {UNMODELLED_FIELD: [*stated_omissions(net.extra), note]}
    return replace(net, bus=net.bus.with_columns(**at_constant_power(net.bus, chosen)), extra=extra)


def build_opf(
    net: Network,
    topology: Topology,
    options: ProblemOptions,
    kernels: Kernels,
    rectangular: bool = False,
    block_size: int = 4,
    elastic: Mapping[str, float] | None = None,
    extend: Callable[[Builder], None] | None = None,
) -> Program:
    """With `elastic`, the objective is replaced by these prices on violations, by family of limits.

    `extend` adds a study's own parts. They come last, so all other variables and rows keep their numbers.
    """
    soft = options.soft_prices(net)
    grid = buses.make_grid(net, topology, rectangular)
    if options.model == "dc":
        grid = dc.as_dc(grid, net, topology)
    parts = Builder(net, topology, grid, soft if elastic is None else elastic)
    if elastic is not None and topology.contingencies:  # the base is known to solve, so blame the outages
        parts.hard_in_base = elastic.keys() - soft.keys()
    parts.worst_pays = elastic is None and options.contingency_penalty == "worst"
    outputs = _add_dc_grid(parts, options) if parts.is_dc else _add_ac_grid(parts, options, block_size)
    if isinstance(net, Periods):
        add_ramps(parts, net, outputs)
        add_storage(parts, net)
    _add_load_changes(parts, options, outputs)
    priced = elastic is None and options.objective == "cost"
    parts.is_plain = priced and not parts.is_dc and parts.groups.keys().isdisjoint(("tap", "shift", "bs"))
    _add_extensions(parts, options, outputs, priced)
    if options.constraints:
        custom.add_constraints(parts, options.constraints)

    if elastic is not None:
        parts.polynomials.clear()
        parts.constant = parts.price_guess = 0
        objectives.add_load_dropping(parts, elastic["load"])
        if not parts.is_dc:
            objectives.add_series_losses(parts, elastic["losses"])
        objectives.scale_objective(parts, objectives.PRICE, resolution=10)
    elif priced:
        objectives.add_generation_cost(parts, outputs)
    elif options.objective in ("losses", "reactive_losses"):
        objectives.add_losses(parts, options)
    if options.costs and elastic is None:
        custom.add_cost_terms(parts, options.costs)
    if elastic is None:
        controls.add_springs(parts, options)
    for excess, price in parts.penalised:
        parts.add_linear_cost(excess, np.sign(parts.objective_scale) * price)
    sums = [each.terms for each in options.constraints] + [each.terms for each in options.costs]
    named = {name for terms in sums for name, _ in terms}
    buses.add_references(parts, angles_matter="va" in named)
    if extend:
        extend(parts)
    return Program(parts, kernels, block_size)


def _add_ac_grid(parts: Builder, options: ProblemOptions, block_size: int) -> generators.Outputs:
    vmin, vmax = controls.voltage_limits(parts.net, parts.topology, options)
    buses.add_buses(parts, vmin, vmax, own_multiplier=block_size == 5)
    outputs = generators.add_generators(parts, options)
    controls.add_controls(parts, options)
    buses.keep_end_shunts_at_buses(parts)
    _add_branch_limits(parts, options, vmin)
    if parts.topology.contingencies and options.is_preventive:
        controls.hold_voltages_after_outages(parts)
    return outputs


def _add_dc_grid(parts: Builder, options: ProblemOptions) -> generators.Outputs:
    net, elements = parts.net, parts.topology.branches
    dc.add_buses(parts)
    outputs = generators.add_generators(parts, options)
    controls.add_controls(parts, options)
    dc.add_network(parts)
    implied: np.ndarray | bool = False
    if options.limited_flow(net) is not None:
        rating = branches.ratings(net, elements, options.contingency_rating)
        dc.add_flow_limits(parts, rating)
        if "flow" not in options.soft:
            implied = dc.implied_angle_limits(parts, rating, *branches.angle_limits(net, elements.row))
    branches.add_angle_limits(parts, implied)
    if "if" in net.extra and "interfaces" not in options.ignore:
        branches.add_interfaces(parts)
    return outputs


def _add_branch_limits(parts: Builder, options: ProblemOptions, vmin: np.ndarray) -> None:
    implied: np.ndarray | bool = False
    if (kind := options.limited_flow(parts.net)) is not None:
        rating = branches.ratings(parts.net, parts.topology.branches, options.contingency_rating)
        branches.add_flow_limits(parts, kind, rating)
        if kind != "P" and not options.soft.keys() & {"flow", "voltage"}:
            implied = branches.implied_angle_limits(parts, rating, vmin, current=kind == "I")
    branches.add_angle_limits(parts, implied)
    if "if" in parts.net.extra and "interfaces" not in options.ignore:
        branches.add_interfaces(parts)


def _add_load_changes(parts: Builder, options: ProblemOptions, outputs: generators.Outputs) -> None:
    if options.objective == "loadability":
        objectives.add_loadability(parts, options)
    elif options.objective == "shedding":
        objectives.add_shedding(parts, options, outputs, price=1.0)
        worth = parts.net.base_mva * (options.shedding_weights(parts.net).max() or 1)
        objectives.scale_objective(parts, worth, resolution=0.1 * worth)
        parts.price_guess = objectives.PRICE / 2
    elif options.shed_price is not None:
        objectives.add_shedding(parts, options, outputs, options.shed_price)


def _add_extensions(
    parts: Builder, options: ProblemOptions, outputs: generators.Outputs, priced: bool
) -> None:
    net, links = parts.net, parts.topology.dclines
    if "reserves" in net.extra and "reserves" not in options.ignore:
        reserve, price = generators.add_reserves(parts, outputs)
        if priced:
            parts.add_linear_cost(reserve, price)
    if len(links.row):
        pf, rows = generators.add_dclines(parts), links.row[links.in_base]
        if priced and net.dclinecost is not None:
            dcline = net.dcline
            add_costs(
                parts,
                net.dclinecost[rows],
                pf,
                dcline.pmin[rows],
                dcline.pmax[rows],
                dcline.pf[rows] / net.base_mva,
            )
