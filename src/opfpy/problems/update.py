"""Puts other loads, costs and limits into a program, where they leave its structure as it is.

The numbers come from the functions that the parts use, so the program ends up as a new one would be.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from opfcore.arrays import Floats
from opfcore.assembly.columns import all_polynomials
from opfcore.assembly.elements import cost_polynomials
from opfpy.network.model import Network
from opfpy.network.profiles import COST_SCALE
from opfpy.network.snapshot import edits
from opfpy.problems import branches, buses, generators
from opfpy.problems.builder import Builder
from opfpy.problems.controls import voltage_limits
from opfpy.problems.objectives import scale_cost
from opfpy.problems.options import ProblemOptions
from opfpy.problems.program import Program

_LOADS, _VOLTAGES = frozenset(["pd", "qd"]), frozenset(["vmin", "vmax"])
_OUTPUTS = frozenset(["pmin", "pmax", "pg", "qmin", "qmax", "qg"])
_FOLLOWED = {
    "bus": _LOADS | _VOLTAGES,
    "gen": _OUTPUTS | {COST_SCALE},
    "branch": {"rate_a"},
    "gencost": set(),
}
_MODEL_AND_COUNT = np.s_[:, 0:4:3]  # of the cost rows


def can_follow(net: Network, options: ProblemOptions) -> bool:
    """Whether a program of the base state has only parts that `update` knows, and plain options."""
    has_own_parts = options.constraints or options.costs or options._steering
    scales_loads = options.sheds or options.objective == "loadability"
    return type(net) is Network and not (has_own_parts or scales_loads) and options.contingencies is None


def update(program: Program, net: Network, options: ProblemOptions) -> bool:
    """Make it the program of `net`, with the options that it was built with. If False, discard it."""
    old, edited = program.net, edits(net, program.net)
    if edited is None or not all(key in _FOLLOWED and _FOLLOWED[key] >= {*edited[key]} for key in edited):
        return False
    program.net = net
    program.skip(None)
    if not edited:
        return True
    program.lower, program.upper, program.spread = (
        program.lower.copy(),
        program.upper.copy(),
        program.spread.copy(),
    )
    of_buses = edited.get("bus", ())
    if not _LOADS.isdisjoint(of_buses):
        _update_loads(program)
    if ("branch" in edited or not _VOLTAGES.isdisjoint(of_buses)) and not _update_grid_limits(
        program, options
    ):
        return False
    ranges = generators.output_ranges(net, program.topology, options)
    if not _OUTPUTS.isdisjoint(edited.get("gen", ())):
        if options.soft or "reserves" in net.extra or _has_rows_of_outputs(net) or _has_rows_of_outputs(old):
            return False
        _update_outputs(program, ranges)
    dispatch = generators.first_dispatch(net, program.topology, ranges.pmin, ranges.pmax, program.is_dc)
    program.guess[program.groups["pg"].index] = dispatch
    return options.objective != "cost" or _update_costs(program, old.gencost, dispatch, ranges)


def _update_loads(program: Program) -> None:
    demand, first = buses.demands(program.net, program.topology), program.sparsity.n
    step = 2 if program.is_dc else 1  # its reactive balances have no limits
    balances = slice(first, first + len(demand), step)
    program.lower[balances] = program.upper[balances] = demand[::step]


def _set_limits(program: Program, name: str, lower: Floats, upper: Floats) -> np.ndarray:
    unknowns = program.unknowns(program.groups[name])
    program.lower[unknowns], program.upper[unknowns] = lower, upper
    program.spread[unknowns] = np.minimum(upper - lower, 1)
    return unknowns


def _has_rows_of_outputs(net: Network) -> bool:
    """Which of these rows there are depends on the generators' limits."""
    return generators.has_capability_curves(net.gen) or (
        generators.has_negative_outputs(net.gen)
        and not np.isnan(generators.held_power_factors(net.gen)).all()
    )


def _update_outputs(program: Program, ranges: generators.OutputRanges) -> None:
    program.present[_set_limits(program, "pg", ranges.pmin, ranges.pmax)] = ranges.pg
    if not program.is_dc:
        qg = _set_limits(program, "qg", ranges.qmin, ranges.qmax)
        program.present[qg], program.guess[qg] = ranges.qg, ranges.reactive_middles()


def _update_grid_limits(program: Program, options: ProblemOptions) -> bool:
    """Of voltages and flows. Both decide which angle limits need a row."""
    net, topology, grid = program.net, program.topology, program.grid
    if program.is_dc or options.soft or (kind := options.limited_flow(net)) == "I":
        return False
    vmin, vmax = voltage_limits(net, topology, options)
    _set_limits(program, "vm", vmin if grid.rectangular else buses.polar_floor(vmin, vmax), vmax)
    if kind is None:
        return True
    rating = branches.ratings(net, topology.branches)
    if not np.array_equal(np.flatnonzero(rating < np.inf), grid.limited):
        return False
    if not np.array_equal(limited := rating[grid.limited], grid.rating):
        program.use_grid(replace(grid, rating=limited))
        for name in "flow_from", "flow_to":
            program.spread[program.unknowns(program.groups[name])] = limited
    if kind == "P":
        return True
    implied = branches.implied_angle_limits(Builder(net, topology, grid, {}), rating, vmin, current=False)
    with_rows = branches.in_need_of_rows(*branches.angle_limits(net, topology.branches.row), implied)
    return np.array_equal(topology.branches.row[with_rows], program.groups["angle"].elements.row)


def _update_costs(
    program: Program, old: Floats | None, dispatch: Floats, ranges: generators.OutputRanges
) -> bool:
    """The objective's scale depends on the marginal costs at the start, and so on loads and limits too."""
    net, cost = program.net, program.net.gencost
    if cost is None or old is None or not len(cost) == len(old) == len(net.gen) or not all_polynomials(cost):
        return False
    if cost is not old and not np.array_equal(cost[_MODEL_AND_COUNT], old[_MODEL_AND_COUNT]):
        return False
    coefficients, marginal = cost_polynomials(cost[program.topology.gens.row], net.base_mva, dispatch)
    (count, width), first = coefficients.shape, program.first_generation_cost
    program.coefficients[first : first + count, program.coefficients.shape[1] - width :] = coefficients
    scale_cost(program, marginal, ranges.pmin < ranges.pmax)
    program.use_objective()
    return True
