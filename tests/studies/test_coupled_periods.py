"""Periods tied by ramp limits and storage."""

import numpy as np
import pytest
from pytest import approx
from support.days import batteries, day, solved
from support.grids import matpower_test_case, optimum, pypower_flow, with_interface

import opfpy
from opfpy import CaseError, Constraint, CostTerm, Storage

UNITS = {
    "5_pjm": batteries((4, 80, 320), (2, 60, 240), (3, 60, 240)),
    "14_ieee": batteries((3, 19, 75), (4, 10, 38), (9, 6, 24)),
    "30_ieee": batteries((5, 19, 75), (8, 6, 24), (7, 5, 18)),
    "57_ieee": batteries((12, 75, 302), (8, 30, 120), (9, 24, 97)),
    "118_ieee": batteries((59, 55, 222), (116, 37, 147), (90, 33, 130)),
}
BOTH = {"ramp": 0.1, "storage": True, "hours": 0.5}
DC = BOTH | {"model": "dc"}
# The total of a day in $, from an independent model solved by Ipopt 3.14 to 1e-8.
TOTALS = [
    ("5_pjm", 0.6, {}, 271885.4),
    ("5_pjm", 0.6, {"ramp": 0.06}, 276866.31),
    ("5_pjm", 0.6, {"storage": True}, 266623.74),
    ("5_pjm", 0.6, BOTH, 133357.39),
    ("5_pjm", 0.6, DC, 132325.28),
    ("14_ieee", 0.6, BOTH, 20678.008),
    ("14_ieee", 0.6, DC, 19694.652),
    ("30_ieee", 0.6, {}, 132570.04),
    ("30_ieee", 0.6, {"ramp": 0.06}, 146121.8),
    ("30_ieee", 0.6, {"storage": True}, 130169.53),
    ("30_ieee", 0.6, BOTH, 65741.361),
    ("30_ieee", 0.6, DC, 59498.735),
    ("57_ieee", 0.7, BOTH, 372456.27),
    ("57_ieee", 0.7, DC, 348739.21),
    ("118_ieee", 0.7, {}, 1917411.7),
    ("118_ieee", 0.7, {"ramp": 0.06}, 1918588.2),
    ("118_ieee", 0.7, {"storage": True}, 1917380.3),
    ("118_ieee", 0.7, BOTH, 959693.17),
    ("118_ieee", 0.7, DC, 924148.39),
]
SCALES = {"scale": [0.7, 1.0, 0.85]}


def check_storage(series, units):
    """The content follows from the net output alone, so no unit charges and discharges at once."""
    for k, unit in enumerate(units):
        p = series.storage.p[:, k]
        gained = series.hours * np.where(p > 0, -p / unit.discharge_efficiency, -p * unit.charge_efficiency)
        assert series.storage.energy[:, k] == approx(unit.initial * unit.energy + gained.cumsum(), abs=0.01)
        assert np.abs(p).max() <= unit.power + 1e-4
        assert series.storage.energy[-1, k] >= unit.energy * (unit.final or unit.initial) - 1e-4


@pytest.mark.parametrize(("label", "low", "options", "total"), TOTALS)
def test_the_total_is_the_known_optimum(label, low, options, total):
    net, units = opfpy.load(f"pglib_opf_case{label}"), UNITS[label] if "storage" in options else []
    series = solved(net, day(low), **options | {"storage": units})
    assert series.total == approx(total, rel=2e-6)
    check_storage(series, units)
    if "ramp" in options:
        reach = options["ramp"] * series.hours * net.gen.pmax
        assert (np.abs(np.diff(series.gen.pg, axis=0)) <= reach + 1e-3).all()


@pytest.mark.parametrize(("label", "low", "options", "total"), [TOTALS[k] for k in (1, 8, 11)])
def test_ramps_that_join_during_the_run_give_the_same_optimum(
    label, low, options, total, monkeypatch, capsys
):
    monkeypatch.setattr("opfpy.studies.series.engine.MOST_TIES", 0)
    options = options | {"storage": UNITS[label] if "storage" in options else []}
    assert solved(f"pglib_opf_case{label}", day(low), verbose=True, **options).total == approx(
        total, rel=2e-6
    )
    assert "with 0 of" in capsys.readouterr().err
    jump = opfpy.solve_series(
        "ieee14", {"scale": [0.6, 0.6, 1, 1]}, ramp=0.1, model=options.get("model", "ac")
    )
    assert {(each.limit, each.period) for each in jump.violations} == {("ramp_up", 2)}


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_price_is_the_cost_of_a_mwh_more_whatever_the_period_s_length(model):
    net = opfpy.load("ieee30")
    options = {"hours": 0.25, "ramp": 0.5, "storage": UNITS["30_ieee"], "model": model, "tol": 1e-9}
    pd = np.outer([0.7, 0.8, 1.0, 0.95], net.bus.pd)
    series = solved(net, {"pd": pd}, **options)
    for period, row in (1, 4), (2, 29):
        more = pd.copy()
        more[period, row] += 0.01
        rise = solved(net, {"pd": more}, **options).total - series.total
        assert rise / (0.01 * 0.25) == approx(series.bus.lam_p[period, row], rel=1e-3)


def test_a_period_is_a_power_flow_with_the_storage_as_injections():
    series = solved("ieee30", SCALES, storage=[Storage(30, 8, 30, reactive=3)])
    period = series[1]
    assert np.array_equal(period.gen.pg, series.gen.pg[1]) and period.objective == series.objective[1]
    assert series.storage.p[1, 0] > 1 and 0.1 < abs(series.storage.q[1, 0]) <= 3
    ppc = period.to_ppc()
    ppc["bus"][:, 2:4] -= np.column_stack([period.bus["storage_p"], period.bus["storage_q"]])
    assert pypower_flow(ppc)["bus"][:, 7:9] == approx(ppc["bus"][:, 7:9], abs=1e-4)
    assert "storage" in period.network.unmodelled[0]


def stranded():
    net = opfpy.load("ieee14")
    net.bus.pd[7], net.gen.status[4], net.branch.status[13] = 10, 0, 0
    return net


CAP, NEAR = Constraint({("pg", 0): 1}, upper=200), CostTerm({("vm", 14): 1}, quadratic=1e4, target=1)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: "ieee14", {"constraints": [CAP], "costs": [NEAR], "shed_price": 50}),
        (lambda: "ieee14", {"objective": "losses", "taps": {7: (0.9, 1.1)}, "shunts": {9: (0, 30)}}),
        (
            lambda: "ieee14",
            {"taps": (0.9, 1.1), "max_move": {"tap": {7: 0.01}}, "coordinates": "rectangular"},
        ),
        (lambda: "ieee14", {"load_scale": 2, "shed_price": 99, "uniform": True, "buses": [2, 3, 4, 9, 14]}),
        (lambda: "ieee30", {"soft": {"flow": 5}, "voltage": (0.9, 1.08), "kernels": "numpy"}),
        (stranded, {"shed_price": 100, "weights": list(range(1, 15))}),
        (lambda: with_interface(opfpy.load("ieee14"), [1, 2], 0, 230), {"model": "dc"}),
        (lambda: matpower_test_case("t_case9_dcline"), {}),
        (lambda: matpower_test_case("t_case30_userfcns"), {"ignore": "interfaces"}),
    ],
)
def test_where_no_ramp_binds_each_period_is_the_single_opf(make, options):
    net, scale = opfpy.load(make()), options.get("load_scale", 1)
    series = solved(net, {"scale": [0.9, 1.0, 0.95]}, ramp=0.99, **options)
    for period, share in zip(series, [0.9, 1.0, 0.95], strict=True):
        alone = optimum(net, **options | {"load_scale": scale * share})
        assert (period.objective, period.penalty) == approx(
            (alone.objective, alone.penalty), rel=2e-5, abs=1e-3
        )
        assert period.constraints.value == approx(alone.constraints.value, rel=1e-4)
        assert np.array_equal(period.interfaces.id, alone.interfaces.id)
        assert np.array_equal(period.branch.to_bus, net.branch.to_bus)


def test_periods_have_their_own_limits_costs_and_statuses():
    net = opfpy.load("pglib_opf_case5_pjm")
    profiles = {
        "pmax_4": [600, 300, 600],
        "cost_scale_2": [1, 1, 2],
        "gen_status_0": [1, 0, 1],
        "branch_status_1": [0, 1, 1],
        "scale": [0.8, 1, 1],
    }
    together, apart = solved(net, profiles, ramp={0: 0.01, 4: 0.99}), solved(net, profiles)
    assert together.objective == approx(apart.objective, rel=1e-5)
    assert together.gen.pg[1:, 0] == approx([0, 40], abs=0.01)  # it starts whatever its ramp
    net.gencost[2, 4:] *= 2
    assert together.objective[2] == approx(optimum(net).objective, rel=1e-5)
    assert np.array_equal(together[2].network.gencost, net.gencost)


def test_ramps_by_row_and_from_the_case():
    net = opfpy.load("ieee30")
    by_row = solved(net, SCALES, ramp={0: 0.02})
    assert np.abs(np.diff(by_row.gen.pg[:, 0])).max() == approx(0.02 * 271, abs=1e-3)
    assert [(each.index, each.period) for each in by_row.binding if each.limit == "ramp_up"] == [(0, 1)]
    with pytest.raises(CaseError, match="has no ramp rates"):
        opfpy.solve_series(net, SCALES, ramp="case")
    net.gen.ramp_30[0] = 0.01 * 271
    assert solved(net, SCALES, ramp="case").total == approx(by_row.total)


def test_the_storage_of_powermodels():
    net = opfpy.load("ieee30")
    net.extra["storage"] = np.array([[5, 0, 0, 37.5, 75, 19, 19, 0.95, 0.9, 100, 0, 0, 0, 0, 0, 0, 1]])
    series = solved(net, SCALES, storage="case")
    assert series.total == approx(solved("ieee30", SCALES, storage=UNITS["30_ieee"][:1]).total)
    assert "left out" not in series.message
    net.extra["storage"][0, 14] = 0.1
    with pytest.warns(UserWarning, match="standing losses"):
        opfpy.solve_series(net, SCALES, storage="case")


def test_a_battery_alone_feeds_an_island():
    series = solved(stranded(), {"pd_8": [4, 6]}, storage=[Storage(8, 10, 20, final=0)], model="dc")
    assert series.storage.energy[:, 0] == approx([6, 0], abs=1e-3)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_at_negative_prices_a_unit_takes_turns(model):
    units = [Storage(3, 20, 40, 1.0, charge_efficiency=0.8, discharge_efficiency=0.8)]
    series = solved("ieee14", {"cost_scale_0": [-1] * 6, "scale": [0.5] * 6}, storage=units, model=model)
    assert (series.bus.lam_p[:, 2] < 0).all() and "held to one of the two" in series.message
    check_storage(series, units)
    assert series.storage.p.sum() < -15  # it still earns by its losses


def test_power_that_only_storage_could_burn_is_no_schedule():
    units = [Storage(3, 20, 40, 1.0, charge_efficiency=0.5, discharge_efficiency=0.5)]
    series = opfpy.solve_series("ieee14", {"pmin_0": [265]}, storage=units, model="dc")
    assert not series.success and np.isnan(series.total)
    assert "charge and discharge at the same time (storage 0 in period 0)" in series.message


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_an_infeasible_series_names_the_period_and_the_ramp(model):
    series = opfpy.solve_series("ieee14", {"scale": [0.6, 0.6, 1, 1]}, ramp=0.1, model=model)
    assert set(series.status) == {"infeasible"} and "period 2" in series.message and "ramp" in series.message
    assert {(each.limit, each.period) for each in series.violations} == {("ramp_up", 2)}
    assert series[2].diagnosis.proven == (model == "dc") and series[0].diagnosis is None


def test_an_infeasible_series_names_the_stored_energy():
    short = {"scale": [1, 1.7, 1.7, 1]}  # 41 MW more than the generators have
    series = opfpy.solve_series("ieee14", short, storage=[Storage(3, 50, 60)], model="dc")
    assert "stored energy" in series.message
    assert {(each.element, each.index, each.quantity) for each in series.violations} == {
        ("storage", 0, "energy")
    }
    solved("ieee14", short, storage=[Storage(3, 50, 90)], model="dc")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ramp": -1}, "ramp must be at least 0"),
        ({"ramp": {9: 0.1}}, "ramp: ieee14 has no gen 9"),
        ({"hours": 0}, "hours must be above 0"),
        ({"storage": [Storage(99, 1, 1)]}, "storage 0: its bus 99 does not exist"),
        ({"storage": "case"}, "has no storage units"),
        ({"storage": [{"bus": 1}]}, "a list of opfpy.Storage"),
        ({"ramp": 0.1, "checkpoint": "folder"}, "checkpoint has no meaning"),
        ({"ramp": 0.1, "objective": "loadability"}, "loadability"),
        ({"ramp": 0.1, "taps": {25: (0.9, 1.1)}}, "no branch 25; its rows are 0 to 19"),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(CaseError, match=cause):
        opfpy.solve_series("ieee14", SCALES, **options)


@pytest.mark.parametrize("given", [{"power": -1}, {"initial": 50}, {"charge_efficiency": 0}, {"bus": 1.5}])
def test_a_bad_unit_is_named(given):
    with pytest.raises(CaseError, match=f"a Storage's {next(iter(given))}"):
        Storage(**{"bus": 1, "power": 1, "energy": 1} | given)


def test_a_bus_without_load_does_not_cap_the_uniform_shedding_of_that_period():
    net = opfpy.load("ieee30")
    options = {"objective": "shedding", "uniform": True, "max_shed": {7: 0.01}}
    series = solved(net, {"scale": [0.5, 1.6], "pd_7": [20, 0]}, ramp=10, **options)
    net.bus.pd[6] = 0
    alone = opfpy.solve(net, load_scale=1.6, **options)
    assert alone.objective > 10 and series.objective[1] == approx(alone.objective, rel=1e-4)
