"""Prices and multipliers against the change of the optimum."""

import numpy as np
import pytest
from support.grids import both_coordinates, matpower_test_case, optimum, with_interface

import opfpy

pytestmark = both_coordinates


def slope(solve, step):
    return (solve(step).objective - solve(-step).objective) / (2 * step)


def slope_in_column(net, table, column, row, step, **options):
    def solve(change):
        changed = net.copy()
        getattr(changed, table)[column][row] += change
        return optimum(changed, **options)

    return slope(solve, step)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("ieee30", {}),
        ("case14", {"objective": "losses"}),
        ("case30pwl", {}),
        ("pglib_opf_case5_pjm", {"contingencies": [("branch", 0), ("branch", 5)]}),
    ],
)
def test_prices(case, options, coordinates):
    net, options = opfpy.load(case), options | {"coordinates": coordinates, "tol": 1e-9}
    result = optimum(net, **options)
    for load, price in ("pd", "lam_p"), ("qd", "lam_q"):
        expected = slope_in_column(net, "bus", load, 1, 0.01, **options)
        assert result.bus[price][1] == pytest.approx(expected, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize(
    ("case", "table", "limit", "options"),
    [
        ("ieee118", "bus", "vmax", {}),
        ("pglib_opf_case3_lmbd", "bus", "vmin", {}),
        ("ieee118", "gen", "pmax", {}),
        ("pglib_opf_case5_pjm", "gen", "pmin", {}),
        ("ieee118", "gen", "qmax", {}),
        ("ieee118", "gen", "qmin", {}),
        ("ieee30", "branch", "rate_a", {}),
        ("ieee30", "branch", "rate_a", {"flow_limit": "I"}),
        ("ieee30", "branch", "rate_a", {"flow_limit": "P"}),
        ("pglib_opf_case14_ieee__sad", "branch", "angmax", {}),
        ("pglib_opf_case3_lmbd__sad", "branch", "angmin", {}),
    ],
)
def test_limit_multipliers(case, table, limit, options, coordinates):
    net, options = opfpy.load(case), options | {"coordinates": coordinates, "tol": 1e-9}
    solved = getattr(optimum(net, **options), table)
    prices = solved.mu_sf + solved.mu_st if limit == "rate_a" else solved[f"mu_{limit}"]
    row = np.argmax(prices * (solved.pmin < solved.pmax) if table == "gen" else prices)
    change = slope_in_column(net, table, limit, row, 1e-5 if table == "bus" else 1e-3, **options)
    assert prices[row] > 0.01
    assert prices[row] == pytest.approx(change if limit.endswith("min") else -change, rel=5e-3)


def test_tap_multiplier(coordinates):
    def solve(change):
        return optimum("ieee30", taps={35: (1.0 + change, 1.1)}, coordinates=coordinates, tol=1e-9)

    assert solve(0).branch.mu_tap_min[35] == pytest.approx(slope(solve, 1e-4), rel=1e-3)


@pytest.mark.parametrize(
    ("terms", "upper", "step"),
    [
        ({("pg", 0): 2.0, ("pg", 1): 1.0}, 380.0, 0.01),
        ({("vm", 14): 1.0}, 1.01, 1e-5),
        ({("va", 1): 1.0, ("va", 5): -1.0}, 6.0, 1e-3),
        ({("va", 5): -1.0}, 6.0, 1e-3),
        ({("qg", 1): 1.0}, 5.0, 0.01),
    ],
)
def test_constraint_multipliers(terms, upper, step, coordinates):
    def solve(change):
        constraint = opfpy.Constraint(terms, upper=upper + change)
        return optimum("case14", constraints=[constraint], coordinates=coordinates, tol=1e-9)

    result = solve(0)
    total = sum(
        weight * (result.bus[name][index - 1] if name[0] == "v" else result.gen[name][index])
        for (name, index), weight in terms.items()
    )
    assert [total, result.constraints.value[0]] == pytest.approx([upper, upper])
    assert result.constraints.mu_upper[0] == pytest.approx(-slope(solve, step), rel=1e-3)


def test_interface_multiplier(coordinates):
    def solve(change):
        net = with_interface(opfpy.load("case14"), [-1, -2], -150 + change, 500)
        return optimum(net, coordinates=coordinates, tol=1e-9)

    result = solve(0)
    assert result.branch.pf[:2].sum() == pytest.approx(150)
    assert result.interfaces.id.tolist() == [7]
    assert result.interfaces.mu_lower[0] == pytest.approx(slope(solve, 0.01), rel=1e-3)


def test_reserve_price(coordinates):
    def solve(change):
        net = matpower_test_case("t_case30_userfcns")
        net.extra["reserves"]["req"][0] += change
        return optimum(net, ignore="interfaces", coordinates=coordinates, tol=1e-9)

    assert solve(0).reserve_zones.mu_lower[0] == pytest.approx(slope(solve, 0.01), rel=1e-3)
