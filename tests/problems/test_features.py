"""Each problem option and each odd kind of network, in both coordinate systems."""

from functools import partial

import numpy as np
import pytest
from pytest import approx
from support.grids import matpower_test_case, optimum, pypower_flow, side_by_side, with_interface
from support.optima import ALL_FREE

import opfpy
from opfpy import Constraint, CostTerm


@pytest.fixture(params=["polar", "rectangular"])
def solve(request):
    return partial(optimum, coordinates=request.param)


@pytest.mark.parametrize("options", [{}, {"objective": "shedding", "load_scale": 1.25}, {"shed_price": 30.0}])
def test_pypower_finds_the_same_voltages(solve, options):
    net = opfpy.load("ieee300")
    result = solve(net, **ALL_FREE, **options)
    for table, column in [("branch", "tap"), ("branch", "shift"), ("bus", "bs")] + [("bus", "pd")] * bool(
        options
    ):
        assert np.abs(getattr(result, table)[column] - getattr(net, table)[column]).max() > 0.01
    flow = pypower_flow(result.to_ppc())
    assert flow["bus"][:, 7] == approx(result.bus.vm, abs=1e-5)
    assert flow["bus"][:, 8] == approx(result.bus.va, abs=1e-3)
    assert flow["branch"][:, 13] == approx(result.branch.pf, abs=1e-2)


def test_area_losses(solve):
    result, total = (solve("case30", objective="losses", redispatch=True, area=area) for area in (2, None))
    area, branch = result.bus.area, result.branch
    inside = (area[branch.from_bus - 1] == 2) & (area[branch.to_bus - 1] == 2)
    assert result.objective == approx((branch.pf + branch.pt)[inside].sum())
    assert result.objective < (total.branch.pf + total.branch.pt)[inside].sum()


@pytest.mark.parametrize("weights", [{9: 50.0}, [1] * 8 + [50] + [1] * 5])
def test_weights_spare_a_bus(solve, weights):
    plain = solve("case14", objective="shedding", load_scale=2.5)
    result = solve("case14", objective="shedding", load_scale=2.5, weights=weights)
    assert result.bus.shed[8] < 1e-3 < plain.bus.shed[8]
    assert result.objective == approx(result.bus.shed.sum() + 49 * result.bus.shed[8])


def test_only_chosen_buses_are_shed(solve):
    result = solve("ieee14", objective="shedding", load_scale=1.6, buses=[3, 4], weights=[2, 1])
    assert np.flatnonzero(result.bus.shed).tolist() == [2, 3]
    assert result.bus.pd + result.bus.shed == approx(1.6 * opfpy.load("ieee14").bus.pd)


def test_shed_price_caps_the_price(solve):
    result = solve("case9", shed_price=20.0)
    cost = sum(np.polyval(row[4:], pg) for row, pg in zip(result.network.gencost, result.gen.pg, strict=True))
    assert result.bus.shed.sum() > 10
    assert result.objective == approx(cost + 20 * result.bus.shed.sum())
    assert result.bus.lam_p.max() == approx(20, rel=0.02)
    assert solve("case9", shed_price=1e4).objective == approx(solve("case9").objective, rel=1e-5)


def test_an_earlier_solutions_columns_do_not_linger(solve):
    first = solve("case14", shed_price=35.0, taps=(0.99, 1.0))
    assert first.bus.shed.any() and (first.branch.mu_tap_min + first.branch.mu_tap_max).any()
    again = solve(first.network)
    assert not (again.bus.shed.any() or again.branch.mu_tap_min.any() or again.branch.mu_tap_max.any())


def test_max_move(solve):
    net = opfpy.load("case14")
    moves = {"pg": {1: 1.0}, "qg": {2: 2.0}, "vg": 0.04, "tap": 0.005, "bs": {9: 1.0}}
    result = solve(net, taps=(0.9, 1.1), shunts=True, max_move=moves)
    assert abs(result.gen.pg[1] - net.gen.pg[1]) == approx(1, abs=1e-2)
    assert abs(result.gen.qg[2] - net.gen.qg[2]) <= 2 + 1e-4
    assert np.abs(result.gen.vg - net.gen.vg).max() <= 0.04 + 1e-6
    assert np.abs(result.branch.tap - net.branch.tap).max() == approx(0.005, abs=1e-4)
    assert 18 - 1e-4 <= result.bus.bs[8] <= 19 + 1e-4


def test_nothing_free_is_a_power_flow(solve):
    result, flow = solve("case9", objective="losses", hold_voltage=True), opfpy.power_flow("case9")
    assert result.objective == approx(flow.objective, rel=1e-5)
    assert result.bus.vm == approx(flow.bus.vm, abs=1e-6)


def test_controls_element_by_element(solve):
    result = solve("case14", taps={0: (1.01, 1.01)}, shifters={1: (2, 5)}, shunts={14: (3, 10)})
    assert result.branch.tap[0] == approx(1.01)
    assert result.branch.tap[1:].tolist() == opfpy.load("case14").branch.tap[1:].tolist()
    assert 2 <= result.branch.shift[1] <= 5 and 3 <= result.bus.bs[13] <= 10 and result.bus.bs[8] == 19
    assert pypower_flow(result.to_ppc())["bus"][:, 8] == approx(result.bus.va, abs=1e-4)


def test_a_cost_term_equals_the_same_change_of_gencost(solve):
    net = opfpy.load("case9")
    result = solve(net, costs=[CostTerm({("pg", 1): 1.0}, linear=3.0, quadratic=0.5, target=100.0)])
    net.gencost[1, 4:] += [0.5, 3 - 100, 5000 - 300]
    assert result.objective == approx(solve(net).objective, rel=1e-5)


def test_a_cost_term_counts_against_loadability(solve):
    result = solve("case9", objective="loadability", costs=[CostTerm({("vm", 5): 1.0}, linear=0.01)])
    assert result.objective == approx(result.bus.pd.sum() / 315 - 1 - 0.01 * result.bus.vm[4], abs=1e-6)


def test_constraints_on_every_kind_of_variable(solve):
    wanted = {("tap", 0): 1.01, ("shift", 1): 0.5, ("bs", 5): 4.0, ("dcline_pf", 0): 5.0, ("qg", 0): 3.0}
    constraints = [Constraint({key: 1}, lower=value, upper=value) for key, value in wanted.items()]
    net = matpower_test_case("t_case9_dcline")
    net.branch.angmax = 360
    result = solve(
        net,
        taps={0: (0.9, 1.1)}, shifters={1: (-5, 5)}, shunts={5: (0, 9)}, soft={"reactive": 100.0},
        constraints=[*constraints, Constraint({("pg", 0): 1})],
    )  # fmt: skip
    bs = result.bus.bs[result.bus.id == 5][0]
    found = [result.branch.tap[0], result.branch.shift[1], bs, result.dcline.pf[0], result.gen.qg[0]]
    assert found == approx(list(wanted.values()), abs=1e-4)


def test_a_scheduled_interface(solve):
    net = with_interface(opfpy.load("case14"), [1, 2], 120, 120)
    assert solve(net).branch.pf[:2].sum() == approx(120, abs=1e-3)
    assert solve(net, ignore="interfaces").objective == approx(8081.5251, rel=1e-5)


@pytest.mark.parametrize("has_reference", [True, False])
def test_islands_add_up(solve, has_reference):
    second = opfpy.load("case30")
    second.bus.va += 170
    second.bus.type[0] = 3 if has_reference else 2
    result = solve(side_by_side(opfpy.load("case9"), second))
    assert result.objective == approx(5296.6865 + 576.89234, rel=1e-5)
    assert result.bus.va[[0, 9]] == approx([0, 170])
    assert result.bus.type[9] == 3


def test_several_references_keep_their_angles(solve):
    net = opfpy.load("case9")
    net.bus.type[1], net.bus.va[1] = 3, 2.0
    result = solve(net)
    assert result.bus.va[:2] == approx([0, 2], abs=1e-4)
    assert result.objective > 5300


def test_an_island_with_no_source(solve):
    dark = opfpy.load("case9")
    dark.gen.status = 0
    net = side_by_side(opfpy.load("case9"), dark)
    shedding = solve(net, objective="shedding")
    assert [shedding.objective, shedding.bus.shed.sum()] == approx([315, 315], abs=1e-3)
    only_there = solve(net, shed_price=100.0, buses=[1005, 1007, 1009])
    assert [only_there.objective, only_there.bus.shed.sum()] == approx([5296.6865 + 31500, 315], rel=1e-5)
    net.bus.pd[9:] = net.bus.qd[9:] = 0
    result = solve(net)
    assert result.objective == approx(5296.6865, rel=1e-5)
    assert "9 buses" in result.message and (result.bus.type[9:] == 4).all()


@pytest.mark.parametrize("free", [[0], [0, 1, 2]])
def test_a_cost_row_with_no_coefficients(solve, free):
    net, zeroed = opfpy.load("case9"), opfpy.load("case9")
    net.gencost[free, 3], zeroed.gencost[free, 4:] = 0, 0
    assert solve(net).objective == approx(solve(zeroed).objective, abs=1e-3)


@pytest.mark.parametrize("case", ["case9", "case30pwl"])
def test_infinite_limits_act_as_wide_ones(solve, case):
    def with_limits(size):
        net = opfpy.load(case)
        net.gen.pmax = net.gen.qmax = net.branch.rate_a = size
        net.gen.qmin = -size
        return solve(net).objective

    assert with_limits(np.inf) == approx(with_limits(2000.0), rel=1e-5)


def test_equal_limits(solve):
    net = opfpy.load("case9")
    net.gen.pmin[1] = net.gen.pmax[1] = 120
    net.gen.qmin[2] = net.gen.qmax[2] = -5
    net.bus.vmin[4] = net.bus.vmax[4] = 1.02
    net.branch.angmin[0] = net.branch.angmax[0] = 3
    result = solve(net)
    found = [result.gen.pg[1], result.gen.qg[2], result.bus.vm[4], result.bus.va[0] - result.bus.va[3]]
    assert found == approx([120, -5, 1.02, 3], abs=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options", [{}, ALL_FREE, {"objective": "losses"}, {"contingencies": [("branch", 6)]}]
)
def test_rows_out_of_service_may_hold_anything(solve, options):
    net = opfpy.load("case14")
    net.gen.status[4] = net.branch.status[4] = 0
    expected = solve(net, **options).objective
    for table, columns in (net.gen, "pg qg pmin pmax qmin qmax vg"), (net.branch, "r x b rate_a tap shift"):
        for column in columns.split():
            table[column][4] = np.nan
    result = solve(net, **options)
    assert result.objective == approx(expected)
    assert result.gen.pg[4] == result.branch.pf[4] == 0


@pytest.mark.parametrize(("objective", "value"), [("cost", 500), ("losses", 0), ("loadability", 1)])
def test_one_bus_and_no_branch(solve, objective, value):
    case = {
        "baseMVA": 100,
        "bus": [[1, 3, 50, 10, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9]],
        "gen": [[1, 0, 0, 50, -50, 1, 100, 1, 100, 0]],
        "branch": np.zeros((0, 13)),
        "gencost": [[2, 0, 0, 2, 10, 0]],
    }
    assert solve(case, objective=objective).objective == approx(value, abs=1e-3)


def test_dear_soft_limits_change_nothing(solve):
    result = solve("ieee30", soft={"voltage": 1e6, "flow": 1e3, "reactive": 1e3})
    assert result.objective == approx(solve("ieee30").objective, rel=1e-5)
    assert not result.violations


@pytest.mark.parametrize(("family", "price"), [("voltage", 500.0), ("flow", 5.0), ("reactive", 0.01)])
def test_cheap_soft_limits_give_way_at_their_price(solve, family, price):
    case = "ieee57" if family == "reactive" else "ieee30"
    result = solve(case, soft={family: price}, tol=1e-8)
    assert result.violations and result.objective < solve(case).objective
    assert result.penalty == approx(price * sum(limit.amount for limit in result.violations), rel=1e-3)
    assert [limit.multiplier for limit in result.violations] == approx(
        [price] * len(result.violations), rel=0.01
    )
