"""The DC OPF, against optima from Ipopt and PYPOWER, and prices against a perturbed load."""

import numpy as np
import pytest
from support.grids import matpower_test_case, optimum, with_interface

import opfpy

# $/h, from an independent model solved by Ipopt 3.14 to 1e-8.
OPTIMA = {
    "5_pjm": 17479.897,
    "14_ieee": 2051.5263,
    "30_ieee": 7504.4404,
    "57_ieee": 34772.948,
    "118_ieee": 93132.679,
    "300_ieee": 517585.53,
    "500_goc": 440428.23,
    "1354_pegase": 1218096.8,
    "2000_goc": 943643.97,
    "2869_pegase": 2386235.3,
}


def dc(source, **options):
    return optimum(source, model="dc", **options)


def rundcopf(net):
    from pypower.api import ppoption, rundcopf

    solved = rundcopf(net.to_ppc(), ppoption(VERBOSE=0, OUT_ALL=0))
    assert solved["success"]
    return solved


@pytest.mark.parametrize("label", OPTIMA)
def test_the_cost_is_the_known_optimum(label):
    assert dc(f"pglib_opf_case{label}").objective == pytest.approx(OPTIMA[label], rel=2e-6)


@pytest.mark.slow
def test_the_tables_are_those_of_pypower():
    net = opfpy.load("ieee300")  # with a shifter, taps, shunts and a negative reactance
    result, peer = dc(net, tol=1e-9), rundcopf(net)
    ppc = result.to_ppc()
    for table, columns in ("bus", [7, 8, 13, 15, 16]), ("gen", [1]), ("branch", range(13, 19)):
        assert ppc[table][:, columns] == pytest.approx(peer[table][:, columns], abs=2e-3)
    assert result.model == "dc" and result.losses == 0 and not result.gen.qg.any()


def test_a_price_is_the_cost_of_more_load_and_has_no_part_for_losses():
    net = opfpy.load("ieee118")
    result = dc(net, tol=1e-9)
    for row in 5, 68, 102:
        more = net.copy()
        more.bus.pd[row] += 0.1
        rise = dc(more, tol=1e-9).objective - result.objective
        assert rise / 0.1 == pytest.approx(result.bus.lam_p[row], rel=1e-4)
    prices = result.prices
    assert not prices.losses.any()
    assert prices.congestion == pytest.approx(result.bus.lam_p - result.bus.lam_p[net.bus.type == 3])
    rent = result.bus.lam_p @ net.bus.pd - result.bus.lam_p[net.gen.bus - 1] @ result.gen.pg
    assert rent == pytest.approx((result.branch.mu_sf + result.branch.mu_st) @ net.branch.rate_a, rel=1e-5)


def test_piecewise_costs_and_dc_lines_give_the_cost_of_pypower():
    net = matpower_test_case("t_case9_dcline")
    net.branch.angmin, net.branch.angmax = -360, 360  # too narrow for voltages of 1 p.u.
    assert dc(net, ignore="dcline").objective == pytest.approx(rundcopf(net)["f"], rel=1e-6)
    result = dc(net)
    links = result.dcline
    assert result.gen.pg.sum() - net.bus.pd.sum() == pytest.approx((links.pf - links.pt).sum(), abs=1e-4)
    assert links.pf.any() and not links.qf.any()


def test_a_free_shifter_finds_the_best_of_its_angles():
    net = opfpy.load("pglib_opf_case5_pjm")
    result = dc(net, shifters={5: (-2, 2)})
    assert result.objective < dc(net).objective - 100
    costs = []
    for angle in -2, result.branch.shift[5], 2:
        net.branch.shift[5] = angle
        costs.append(rundcopf(net)["f"])
    assert result.objective == pytest.approx(min(costs), rel=1e-5) == costs[1]


def test_shedding_interfaces_and_own_constraints():
    net = opfpy.load("ieee14")
    short = 2 * net.bus.pd.sum() - net.gen.pmax.sum()
    assert dc(net, load_scale=2, objective="shedding").objective == pytest.approx(short, rel=1e-5)
    capped = dc(net, constraints=[opfpy.Constraint({("pg", 0): 1.0}, upper=230)])
    crossing = dc(with_interface(net, [1, 2], 0, 230))  # the two branches at that generator
    assert capped.gen.pg[0] == pytest.approx(230, abs=1e-3) == crossing.interfaces.value[0]
    assert capped.constraints.mu_upper == pytest.approx(crossing.interfaces.mu_upper, rel=1e-4)


def test_zip_loads_count_as_load():
    net = opfpy.load("ieee14")
    parts = net.bus.pd / 3
    plain = dc(net).objective
    net.bus = net.bus.with_columns(pd=parts, pd_i=parts, pd_z=parts)
    assert dc(net).objective == pytest.approx(plain)


def test_a_branch_with_no_reactance_has_no_angle_across_it():
    net = opfpy.load("ieee14")
    net.branch.x[6] = 0
    result = dc(net)
    assert result.bus.va[3] == pytest.approx(result.bus.va[4], abs=1e-4) and abs(result.branch.pf[6]) > 10


def test_an_angle_limit_with_a_huge_price_is_met_exactly():
    result = dc("pglib_opf_case2000_goc__sad")
    assert result.objective == pytest.approx(999576.0, rel=1e-6) and result.iterations < 40  # by HiGHS


def test_the_price_of_an_angle_limit_is_what_widening_it_saves():
    net = opfpy.load("pglib_opf_case57_ieee__sad")
    result = dc(net, tol=1e-9)
    limit = next(each for each in result.binding if each.quantity == "angle")
    net.branch[limit.limit][limit.index] += np.sign(limit.bound) * 1e-4
    assert (result.objective - dc(net, tol=1e-9).objective) / 1e-4 == pytest.approx(
        limit.multiplier, rel=1e-3
    )


def test_infeasibility_is_proven_and_the_relaxed_case_solves():
    result = opfpy.solve("pglib_opf_case118_ieee__sad", model="dc")
    assert result.status == "infeasible" and result.diagnosis.proven and result.iterations < 40
    assert {limit.quantity for limit in result.diagnosis.violations} == {"angle"}
    dc(result.diagnosis.relaxed)


@pytest.mark.parametrize(
    "options",
    [
        {"kernels": "numpy"},
        {"start": "midpoint"},
        {"start": "case"},
        {"method": "primal-dual"},
        {"method": "smoothing"},
        {"method": "sl1qp"},
    ],
    ids=str,
)
def test_other_ways_to_solve_it(options):
    assert dc("ieee30", **options).objective == pytest.approx(OPTIMA["30_ieee"], rel=1e-5)


def test_either_model_starts_from_the_other(tmp_path):
    ac = optimum("ieee30")
    result = dc("ieee30", start=ac)
    assert result.objective == pytest.approx(OPTIMA["30_ieee"], rel=1e-5)
    assert optimum("ieee30", start=result).objective == pytest.approx(ac.objective, rel=1e-5)
    result.save(tmp_path / "dc.json")
    assert np.array_equal(opfpy.load_result(tmp_path / "dc.json").prices.congestion, result.prices.congestion)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"objective": "losses"}, "objective='losses'"),
        ({"voltage": (0.9, 1.1)}, "voltage"),
        ({"taps": (0.9, 1.1)}, "taps"),
        ({"shunts": True}, "shunts"),
        ({"hold_voltage": True}, "hold_voltage"),
        ({"flow_limit": "I"}, "flow_limit='I'"),
        ({"soft": {"reactive": 1}}, r"soft\['reactive'\]"),
        ({"max_move": {"qg": 1}}, r"max_move\['qg'\]"),
        ({"coordinates": "rectangular"}, "coordinates='rectangular'"),
        ({"costs": [opfpy.CostTerm({("vm", 1): 1})]}, r"\('vm', 1\) in costs"),
    ],
)
def test_an_option_of_the_ac_model_is_refused_by_name(options, named):
    with pytest.raises(opfpy.CaseError, match=f'{named} has no meaning with model="dc"'):
        opfpy.solve("ieee14", model="dc", **options)
