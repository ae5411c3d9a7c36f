import numpy as np
import pytest
from support.promises import STORED

import opfpy


def unconstrained(name):
    """Only the generators' P limits can bind, and the voltages that they hold."""
    net = opfpy.load(name)
    net.branch.rate_a = net.branch.angmin = net.branch.angmax = 0
    net.gen.qmin, net.gen.qmax = -1e4, 1e4
    holds = np.isin(net.bus.id, net.gen.bus)
    net.bus.vmin, net.bus.vmax = np.where(holds, 1.02, 0.5), np.where(holds, 1.02, 1.5)
    return net


def side_by_side(first, second):
    case, other = first.to_ppc(), second.to_ppc()
    for table, numbers in ("bus", 1), ("gen", 1), ("branch", 2), ("gencost", 0):
        other[table][:, :numbers] += 1000
        case[table] = np.vstack([case[table], other[table]])
    return case


def test_congestion_vanishes_in_each_island_if_only_active_limits_bind():
    result = opfpy.solve(side_by_side(unconstrained("ieee118"), unconstrained("ieee14")), tol=1e-9)
    prices = result.prices
    assert {limit.quantity for limit in result.binding} == {"pg"}
    assert np.abs(prices.congestion).max() < 1e-6 < 1 < np.abs(prices.losses).max()
    first, second = result.bus.lam_p[result.bus.type == 3]
    assert prices.energy.tolist() == [first] * 118 + [second] * 14 and first != second


def test_a_binding_branch_shows_as_congestion(result_of):
    prices = result_of("optimal").prices
    assert np.abs(prices.congestion).max() > 1
    assert prices.energy + prices.losses + prices.congestion == pytest.approx(result_of("optimal").bus.lam_p)


@pytest.mark.parametrize("options", [{}, {"taps": (0.9, 1.1), "shunts": True, "coordinates": "rectangular"}])
def test_loss_factors_match_finite_differences(options):
    net = opfpy.load("ieee30")
    net.bus.gs[9] = 4
    result, step = opfpy.solve(net, **options), 0.01

    def generation(row, more):
        changed = opfpy.load(result)
        changed.bus.pd[row] += more
        return opfpy.power_flow(changed, tol=1e-11).gen.pg.sum()

    expected = [(generation(row, step) - generation(row, -step)) / (2 * step) - 1 for row in range(30)]
    assert result.prices.loss_factor == pytest.approx(expected, abs=1e-6)


def test_no_price_without_a_solution_or_out_of_service(result_of):
    assert np.isnan(result_of("infeasible").prices.price).all()
    net = opfpy.load("ieee14")
    net.bus.type[11] = 4
    assert np.flatnonzero(np.isnan(opfpy.solve(net).prices.congestion)).tolist() == [11]


def test_a_secure_price_counts_every_state():
    net, step = opfpy.load(STORED / "two_buses_secure.json"), 0.01
    options = {"contingencies": [("branch", 0)], "tol": 1e-9}
    result = opfpy.solve(net, **options)
    assert result.security.states[0].bus.lam_p[1] > 10
    net.bus.pd[1] += step
    slope = (opfpy.solve(net, **options).objective - result.objective) / step
    assert result.prices.price[1] == pytest.approx(slope, rel=1e-3)
