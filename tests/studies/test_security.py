"""The SCOPF."""

import numpy as np
import pytest
from pytest import approx
from support.grids import both_coordinates, matpower_test_case, optimum, pypower_flow, with_interface

import opfpy

OUTAGES = [("branch", row) for row in (17, 27, 37, 39)]  # of case39
SOFT = {"flow": 1e3, "voltage": 1e5, "reactive": 1e3}


def branches(*rows):
    return [("branch", row) for row in rows]


def assert_survives(case, flow_column=5):
    flow = pypower_flow(case)
    bus, gen, branch = flow["bus"], flow["gen"][flow["gen"][:, 7] > 0], flow["branch"]
    rated = branch[branch[:, flow_column] > 0]
    assert (bus[:, 12] - 1e-5 <= bus[:, 7]).all() and (bus[:, 7] <= bus[:, 11] + 1e-5).all()
    assert (gen[:, [9, 4]] - 1e-2 <= gen[:, 1:3]).all() and (gen[:, 1:3] <= gen[:, [8, 3]] + 1e-2).all()
    assert (np.hypot(rated[:, [13, 15]], rated[:, [14, 16]]) <= rated[:, [flow_column]] + 1e-2).all()


@both_coordinates
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"taps": (0.9, 1.1), "shunts": {4: (0, 100)}},
        {"taps": (0.9, 1.1), "tap_step": 0.0125},
        {"objective": "shedding", "load_scale": 1.15},
        {"objective": "loadability"},
        {"shed_price": 15.0},
    ],
    ids=str,
)
def test_pypower_confirms_a_preventive_dispatch(options, coordinates):
    result = optimum("case39", contingencies=OUTAGES, coordinates=coordinates, **options)
    assert result.security.cost > 0 and result.security.states
    for position, (_, row) in enumerate(OUTAGES):
        case = result.to_ppc()
        case["branch"][row, 10] = 0
        assert_survives(case)
        if state := result.security.states.get(position):
            assert pypower_flow(case)["bus"][:, 7] == approx(state.bus.vm, abs=1e-5)


@both_coordinates
@pytest.mark.parametrize("shunts", [False, True])
def test_shunt_outage(shunts, coordinates):
    options = {"voltage": (1.01, 1.06), "shunts": shunts, "coordinates": coordinates}
    result = optimum("case14", contingencies=[("shunt", 9)], **options)
    case = result.to_ppc()
    case["bus"][8, 5] = 0
    assert_survives(case)
    assert result.security.states[0].bus.bs[8] == 0 < result.bus.bs[8]


def test_contingency_rating():
    net = opfpy.load("case39")
    net.branch.rate_b = 1.1 * net.branch.rate_a
    result = optimum(net, contingencies=OUTAGES, contingency_rating="B")
    assert 41865 < result.objective < 43730
    for state in result.security.states.values():
        assert_survives(state.to_ppc(), flow_column=6)


def test_corrective_limits_in_three_spellings():
    net = opfpy.load("case39")
    net.gen.ramp_agc = 0.002 * net.gen.pmax
    for options in {"ramp_minutes": 10}, {"corrective": dict.fromkeys(range(10), 0.02)}:
        result = optimum(net, contingencies=OUTAGES, **options)
        assert result.objective == approx(42591.753, rel=1e-5)
        for state in result.security.states.values():
            assert np.delete(np.abs(state.gen.pg - result.gen.pg) / net.gen.pmax, 1).max() <= 0.02 + 1e-6
            assert_survives(state.to_ppc())


def with_dc_line():
    return matpower_test_case("t_case9_dcline")


@pytest.mark.parametrize(
    ("source", "listed", "options"),
    [
        ("case14", "n-1", {"soft": SOFT}),
        ("case39", branches(*range(14, 30)), {"soft": SOFT}),
        ("case39", OUTAGES + branches(1, 5, 6), {"corrective": 0.02}),
        ("case9", branches(1, 2, 4, 5, 7), {"max_move": {"qg": 22}}),
        ("case9", branches(1, 2, 4, 5, 7), {"max_move": {"pg": {0: 10}}}),
        (with_dc_line, branches(1, 4, 7), {"soft": SOFT}),
        (lambda: with_interface(opfpy.load("case14"), [2], -90, 90), branches(2, 3, 4), {}),
    ],
)
def test_screening_changes_nothing(source, listed, options):
    source = source() if callable(source) else source
    screened, full = (optimum(source, contingencies=listed, screening=on, **options) for on in (True, False))
    assert screened.objective == approx(full.objective, rel=1e-5)
    assert full.security.cost > 1e-2
    assert set(screened.security.enforced) <= set(full.security.enforced)
    assert screened.security.violated == full.security.violated


def test_islanding_is_named():
    result = optimum("case9", contingencies=branches(1, 0))
    assert (result.security.enforced, result.security.islanding) == ([0], [1])
    assert "splits the grid, is the loss of branch 1-4" in result.message


@pytest.mark.parametrize("screening", [False, True])
def test_an_unsurvivable_outage_is_named(screening):
    net = opfpy.load("case9")
    net.branch.rate_a[2] = 70  # bus 5 takes 90 MW over it without branch 1
    options = {"contingencies": branches(0, 4, 1), "screening": screening}
    result = opfpy.solve(net, **options)
    assert (result.status, result.security.unsurvivable) == ("infeasible", [2])
    assert "survive the loss of branch 4-5" in result.message
    assert {(each.index, each.contingency) for each in result.diagnosis.violations} == {(2, 2)}
    optimum(result.diagnosis.relaxed, **options)
    soft = optimum(net, soft={"flow": 100}, **options)
    assert (soft.security.violated, soft.security.unsurvivable) == ([2], [])
    other_family = optimum(net, soft={"voltage": 1e5}, **options)
    assert other_family.security.unsurvivable == [2] and "branch 4-5" in other_family.message


def test_generation_that_nothing_may_replace_is_set_aside_before_solving():
    net = opfpy.load("case9")
    net.gen.pmin[0] = 60  # on the reference bus, so a preventive dispatch has nothing to stand in for it
    options = {"contingencies": [("gen", 0), ("branch", 1)], "soft": {"flow": 100, "voltage": 1e5}}
    result = optimum(net, **options)
    assert (result.security.unsurvivable, result.security.enforced) == ([0], [1])
    assert len(result.history) < 50
    assert optimum(net, corrective=0.2, **options).security.unsurvivable == []
    hard = opfpy.solve(net, contingencies=options["contingencies"])
    assert (hard.status, hard.security.unsurvivable) == ("infeasible", [0])
    assert {each.contingency for each in hard.diagnosis.violations} == {0}


def test_an_outage_that_only_soft_limits_save_is_survivable():
    """The loss of 35-36 needs voltages far too high, for which every other state pays too."""
    result = opfpy.solve("case57", contingencies=branches(*range(80)), soft=SOFT)
    assert result.success and not result.security.unsurvivable
    assert result.objective == approx(62503866, rel=1e-5)


def test_an_unfinished_solve_never_looks_secure():
    options = {"contingencies": OUTAGES, "screening": True}
    needed = optimum("case39", **options).iterations
    stops = [{"max_iter": count} for count in range(0, needed, 2)]
    stops += [{"time_limit": 0}, {"callback": lambda row: row.iteration == needed - 2}]
    for stop in [*stops, {"max_iter": optimum("case39").iterations}]:
        result = opfpy.solve("case39", **options, **stop)
        assert not result.success and "not known to be secure" in result.message
        assert np.isnan(result.security.cost) and not result.security.states
        assert "cost of security" not in result.summary()


def test_an_infeasible_base_is_blamed():
    result = opfpy.solve("case9", load_scale=3, contingencies="n-1")
    assert result.status == "infeasible" and result.message.startswith("even without contingencies")
    assert not result.security.enforced and np.isnan(result.security.cost)
    assert "cost of security" not in result.summary()


def test_a_dispatch_is_screened_again_after_a_wrong_blame(monkeypatch):
    blames = iter([[1]])
    monkeypatch.setattr("opfpy.studies.security.copies._blamed", lambda *_: next(blames, []))
    screened = []
    monkeypatch.setattr(
        "opfpy.studies.security.copies.screen",
        lambda result, *rest, **options: screened.append(result) or opfpy.screen(result, *rest, **options),
    )
    result = optimum("case39", contingencies=[*OUTAGES, ("shunt", 4)], screening=True)
    assert 1 in result.security.enforced and 4 not in result.security.enforced
    assert screened[-1].objective == result.objective == approx(43730.754, rel=1e-5)
