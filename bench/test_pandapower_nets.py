"""Large and random pandapower nets: checks too slow for the test suite. Nothing is timed here."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import opfpy
from opfpy.compat import runopp
from opfpy.network.model import RATING_SCALES, bus_rows

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
random_nets = pytest.importorskip("support.pandapower_random")
replay = pytest.importorskip("support.pandapower_replay")

# As shipped, the EHV net has every load at its peak of the year at once, which its lines cannot carry.
# It is taken at noon of the first day, in SimBench's quarter hours.
SIMBENCH = {
    "1-LV-rural1--0-sw": None,
    "1-MV-rural--0-sw": None,
    "1-HV-mixed--0-sw": None,
    "1-EHV-mixed--0-sw": 48,
}


@pytest.mark.parametrize(("code", "step"), SIMBENCH.items())
def test_simbench_net_solves_and_replays(code, step):
    net = pytest.importorskip("simbench").get_simbench_net(code)
    if step is not None:
        loads, renewables = net.profiles["load"], net.profiles["renewables"]
        net.load["p_mw"] *= loads.loc[step, net.load.profile + "_pload"].to_numpy(float)
        net.load["q_mvar"] *= loads.loc[step, net.load.profile + "_qload"].to_numpy(float)
        net.sgen["p_mw"] *= renewables.loc[step, net.sgen.profile].to_numpy(float)
    runopp(net)
    replay.assert_is_true_to(net, slack=0.01)
    losses, p = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum(), net.sgen.p_mw

    net.sgen = net.sgen.assign(controllable=True, min_p_mw=p, max_p_mw=p, min_q_mvar=-p / 3, max_q_mvar=p / 3)
    runopp(net)
    replay.assert_is_true_to(net, slack=0.01)
    assert net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum() < losses


@pytest.mark.parametrize("seed", range(4, 40))
def test_random_net_replays(seed):
    net, feasible_cost = random_nets.random_net(seed)
    runopp(net)
    replay.assert_is_true_to(net)
    assert net.res_cost <= feasible_cost + 1e-3


def least_imbalance(net):
    """MW and MVAr that no operating point can avoid, by a linear relaxation of the branch flow equations.

    Unknowns: each bus's squared voltage, each branch's series P, Q and squared current, and the outputs. All
    that is dropped is that the squared current equals (P² + Q²) / V², and that angles add up around a loop.
    """
    bus, gen, branch, base = net.bus, net.gen, net.branch, net.base_mva
    assert (bus.type != 4).all() and branch.status.all() and "r_asym" not in branch

    def incidence(numbers):
        return sparse.eye_array(len(bus), format="csc")[:, bus_rows(net, numbers)]

    def column(name, default=0.0):
        return branch[name] if name in branch else np.full(len(branch), default)

    start, end, at, diagonal = *map(incidence, (branch.from_bus, branch.to_bus, gen.bus)), sparse.diags_array
    tap, r, x = np.where(branch.tap == 0, 1, branch.tap), branch.r, branch.x
    y_from = (column("g") + 1j * branch.b) / 2
    y_to = y_from + (column("g_asym") + 1j * column("b_asym")) / 2
    shunt = (bus.gs + 1j * bus.bs) / base + start @ (y_from / tap**2) + end @ y_to
    drop = (end - start @ diagonal(tap**-2.0)).T
    equations = sparse.block_array(
        [
            [diagonal(shunt.real), start - end, None, end @ diagonal(r), -at, None],
            [diagonal(-shunt.imag), None, start - end, end @ diagonal(x), None, -at],
            [drop, diagonal(2 * r), diagonal(2 * x), diagonal(-(r**2) - x**2), None, None],
        ]
    )
    rating = np.where(branch.rate_a > 0, branch.rate_a, np.inf) * column(RATING_SCALES[1], 1) / base
    current = rating + np.abs(y_to) * (end.T @ bus.vmax)
    power = current * (start.T @ bus.vmax) / tap
    imbalance = sparse.eye_array(equations.shape[0], 2 * len(bus))
    free = np.zeros(4 * len(bus))
    lower = [bus.vmin**2, -power, -power, 0 * power, gen.pmin / base, gen.qmin / base, free]
    upper = [bus.vmax**2, power, power, current**2, gen.pmax / base, gen.qmax / base, free + np.inf]
    solution = linprog(
        np.append(np.zeros(equations.shape[1]), free + 1),
        A_eq=sparse.hstack([equations, imbalance, -imbalance]),
        b_eq=np.concatenate([-bus.pd / base, -bus.qd / base, np.zeros(len(branch))]),
        bounds=np.column_stack([np.concatenate(lower), np.concatenate(upper)]),
    )
    assert solution.success, solution.message
    return solution.fun * base


def as_in_matpower(net, name):
    """Undo what pandapower's copy changes: taps on the wrong winding, and ratings that were none."""
    original = opfpy.load(name)
    ends = np.column_stack([bus_rows(original, original.branch[end]) for end in ("from_bus", "to_bus")])
    network = opfpy.load(net)
    branch, stated = network.branch, set(map(tuple, ends.tolist()))
    turned = np.array([pair not in stated for pair in zip(branch.from_bus, branch.to_bus, strict=True)])
    branch.from_bus[turned], branch.to_bus[turned] = branch.to_bus[turned], branch.from_bus[turned]
    branch.rate_a[np.isclose(branch.rate_a, 99.999, rtol=1e-9)] = 0
    return network, np.count_nonzero(turned)


@pytest.mark.parametrize("name", ["case2848rte", "case3120sp"])
def test_its_copy_of_a_matpower_case_is_infeasible(name):
    net = getattr(networks, name)()
    flow = opfpy.power_flow(net)
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(flow.bus.vm, net.res_bus.vm_pu, atol=1e-6)  # so the grid is pandapower's
    imbalance = least_imbalance(opfpy.load(net))
    mended, turned = as_in_matpower(net, name)
    result = opfpy.solve(mended)
    print(f"{name}: at least {imbalance:.1f} MW and MVAr short; with {turned} branches turned: {result!r}")
    assert imbalance > 1
    assert least_imbalance(mended) < 1e-6
    assert result.success
