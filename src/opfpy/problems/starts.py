"""Points to start from. A solver moves them inside the limits if it needs that."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from opfcore.arrays import Floats
from opfcore.assembly.patterns import laplacian
from opfcore.equations.grid import NONE
from opfcore.kkt.system import KKTSystem
from opfcore.pairs.bounds import FIXED
from opfpy.errors import CaseError
from opfpy.network.model import Network
from opfpy.network.quantities import QUANTITIES, per_unit_size
from opfpy.nlp import Start
from opfpy.problems.buses import voltage_variables
from opfpy.problems.controls import ratio_variables
from opfpy.problems.program import Program

TableRows = tuple[bytes, int, int]  # the bus numbers, and how many generators and branches there are

_INSIDE = 0.1  # of the range between the voltage limits
_VOLTAGE_PULL = 1.0  # towards mid-range, against branch admittances in p.u.
_ANGLE_PULL = 100.0
_BAND = 0.8, 1.2  # p.u.
_SOLVED_MISMATCH = 0.05  # of the load


def fitted(program: Program, kkt: KKTSystem, dc_flows: bool = False) -> Start:
    """Voltages at which little current flows: a least-squares fit to the taps and the phase shifts.

    With `dc_flows` the angles also carry the starting dispatch, as in a DC power flow.
    The fit is one solve with the problem's own KKT system, which has the pattern of the grid.
    """
    grid, sparsity, topology = program.grid, program.sparsity, program.topology
    buses, x = len(grid.shunt), program.guess.copy()
    lower, upper = _voltage_range(program)
    size, references = sparsity.n + sparsity.m, topology.references
    hessian, rhs, solution = np.zeros(len(sparsity.hessian_row)), np.zeros(size), np.zeros(size)
    laplacian(grid, *_transformers(program, x), hessian, rhs)
    rhs[1 : 2 * buses : 2] += _VOLTAGE_PULL * np.log((lower + upper) / 2)
    if dc_flows:
        rhs[: 2 * buses : 2] += _balanced_injections(program, x)
    diagonal, anchored = np.zeros(size), 2 * references
    diagonal[2 * buses : sparsity.n], diagonal[sparsity.n :] = FIXED, -1.0
    diagonal[1 : 2 * buses : 2], diagonal[anchored] = _VOLTAGE_PULL, _ANGLE_PULL
    rhs[anchored] += _ANGLE_PULL * np.radians(program.net.bus.va[topology.buses.row[references]])
    kkt.factor(
        hessian, np.zeros(len(sparsity.jacobian_row)), diagonal, idle_rows=np.ones(sparsity.m, dtype=bool)
    )
    kkt.solve(rhs, solution, refine=False)
    margin = _INSIDE * (upper - lower)
    vm = _between(np.exp(solution[1 : 2 * buses : 2]), lower + margin, upper - margin)
    return _cold(program, x, solution[: 2 * buses : 2], vm)


def _transformers(program: Program, x: Floats) -> tuple[Floats, Floats]:
    """Move the free ratios and shifts in x inside their limits, and return those of all branches."""
    grid = program.grid
    if not len(grid.controlled):
        return grid.ratio, grid.shift
    ratio, shift = grid.ratio.copy(), grid.shift.copy()
    for name in "tap", "shift":
        if group := program.groups.get(name):
            free, margin = group.index, _INSIDE * program.spread[group.index]
            x[free] = x[free].clip(program.lower[free] + margin, program.upper[free] - margin)
    if "tap" in program.groups:
        ratio[grid.controlled[grid.inner_variable != NONE]] = x[ratio_variables(program.groups)]
    shift[grid.controlled[grid.shift_variable != NONE]] = x[grid.shift_variable[grid.shift_variable != NONE]]
    return ratio, shift


def _balanced_injections(program: Program, x: Floats) -> Floats:
    """Generation less load at each bus, the surplus of each island spread over its loads."""
    topology, buses = program.topology, len(program.grid.shunt)
    load = program.grid.shunt[:, 0] - program.lower[program.sparsity.n :][: 2 * buses : 2]
    injection = -program.linear_rows(x)[: 2 * buses : 2] - load
    share = np.abs(load) + 1e-9
    surplus = np.bincount(topology.island, injection) / np.bincount(topology.island, share)
    return injection - surplus[topology.island] * share


def flat(program: Program) -> Start:
    return _cold(program, program.guess.copy(), _island_angles(program), np.ones(len(program.grid.shunt)))


def midpoint(program: Program) -> Start:
    return _between_limits(program, lambda size: np.full(size, 0.5))


def random(program: Program, seed: int | None) -> Start:
    return _between_limits(program, np.random.default_rng(seed).random)


def present(program: Program, solved: Network | None = None) -> Start:
    """The values that stand in the case, or in a solved copy of it."""
    x = program.present.copy()
    if solved is None:
        return _cold(program, x)
    for name in "pg", "qg", "tap", "shift", "bs":
        if group := program.groups.get(name):
            values = getattr(solved, QUANTITIES[name].element)[name][group.elements.row]
            values = np.where(values == 0, float(name == "tap"), values) / per_unit_size(
                name, solved.base_mva
            )
            x[group.variables if group.is_row else group.index] = values
    rows = program.topology.buses.row
    return _cold(program, x, np.radians(solved.bus.va[rows]), solved.bus.vm[rows])


def holds_a_solution(program: Program) -> bool:
    """Whether the case's own voltages and outputs nearly balance, as in a file saved from a power flow."""
    va = program.net.bus.va[program.topology.buses.row]
    if not np.count_nonzero(va != va[0]):
        return False
    rows, balances = np.empty(program.sparsity.m), 2 * program.topology.buses.in_base.stop
    program.evaluate(present(program).x, rows)
    demand = program.lower[program.sparsity.n :][:balances]
    return bool(np.abs(rows[:balances] - demand).sum() < _SOLVED_MISMATCH * np.abs(demand).sum())


def _between_limits(program: Program, shares: Callable[[int], Floats]) -> Start:
    x, n = program.guess.copy(), program.sparsity.n
    boxed = np.flatnonzero(np.isfinite(program.lower[:n]) & np.isfinite(program.upper[:n]))
    x[boxed] = program.lower[boxed] + shares(len(boxed)) * (program.upper[boxed] - program.lower[boxed])
    lower, upper = _voltage_range(program)
    return _cold(program, x, _island_angles(program), lower + shares(len(lower)) * (upper - lower))


def _island_angles(program: Program) -> Floats:
    """Every bus at the angle of its island's reference."""
    topology = program.topology
    angle = np.zeros(len(topology.island))
    angle[topology.island[topology.references]] = program.net.bus.va[topology.buses.row[topology.references]]
    return np.radians(angle[topology.island])


def _voltage_range(program: Program) -> tuple[Floats, Floats]:
    """The limits, narrowed to a band about 1 p.u. where they are too wide to mean anything."""
    unknowns = program.unknowns(program.groups["vm"])
    lower, upper = program.lower[unknowns], program.upper[unknowns]
    return _between(_BAND[0], lower, upper), _between(_BAND[1], lower, upper)


def _between(values: Floats | float, lower: Floats, upper: Floats) -> Floats:
    """As np.clip, at a third of its fixed cost."""
    return np.minimum(np.maximum(values, lower), upper)


def _cold(program: Program, x: Floats, va: Floats | None = None, vm: Floats | None = None) -> Start:
    if va is not None and vm is not None:
        x[: 2 * len(vm)] = voltage_variables(program.grid.rectangular, va, vm)
    multipliers, balances = np.zeros(len(program.lower)), program.groups["p_balance"]
    multipliers[program.unknowns(balances)[balances.elements.in_base]] = program.price_guess
    complete(program, x)
    return Start(x, multipliers)


def complete(program: Program, x: Floats) -> None:
    """Set the variables that follow from the others."""
    if "tap" in program.groups:
        grid, is_free = program.grid, program.grid.inner_variable != NONE
        first, second = x[: grid.shunt.size].reshape(-1, 2)[grid.from_bus[grid.controlled[is_free]]].T
        vm = np.hypot(first, second) if grid.rectangular else second
        x[grid.inner_variable[is_free]] = vm / x[ratio_variables(program.groups)]
    _take_up_excess(program, x)


def _take_up_excess(program: Program, x: Floats) -> None:
    """Set the excess variables of soft limits to the violations at x."""
    soft = [group for group in program.groups.values() if group.excess]
    if not soft:
        return
    for group in soft:
        for _, excess in group.excess:
            x[excess] = 0
    values = np.append(x, np.empty(program.sparsity.m))
    program.evaluate(x, values[program.sparsity.n :])
    for group in soft:
        for (limited, excess), beyond in zip(
            group.excess, (program.lower - values, values - program.upper), strict=True
        ):
            x[excess] = beyond[program.unknowns(group)[limited]].clip(0)
        for excess, worst in group.worst:
            x[worst] = 0
            np.maximum.at(x, worst, x[excess])


def table_rows(net: Network) -> TableRows:
    return net.bus.id.tobytes(), len(net.gen), len(net.branch)


def check_same_grid(earlier: Network, net: Network) -> None:
    if table_rows(earlier) != table_rows(net):
        raise CaseError(
            f"start is a result for another network: {earlier!r} does not have the rows of {net!r}"
        )
