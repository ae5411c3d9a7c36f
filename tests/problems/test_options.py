"""Bad options, the limits on a solve, and the promise to leave the input alone."""

import pickle

import pytest
from support.grids import matpower_test_case, optimum
from support.optima import ALL_FREE

import opfpy
from opfpy import CaseError, Constraint, CostTerm


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objectiv": "cost"}, "Did you mean 'objective'"),
        ({"objective": "loss"}, "Valid: 'cost', 'losses'"),
        ({"area": 1}, "area has no meaning"),
        ({"objective": "losses", "area": 9}, "The areas are 1"),
        ({"uniform": True}, "uniform has no meaning"),
        ({"objective": "shedding", "buses": [99]}, "no bus 99"),
        ({"objective": "shedding", "weights": [1, 2]}, "weights has 2 entries"),
        ({"objective": "loadability", "buses": [1]}, "needs load to grow"),
        ({"shed_price": -1}, "at least 0"),
        ({"load_scale": float("nan")}, "finite number"),
        ({"voltage": (1.1, 0.9)}, "upside down"),
        ({"flow_limit": "Q"}, "Valid: 'S', 'I', 'P', None"),
        ({"taps": (0, 1.1)}, "above 0"),
        ({"taps": {20: (0.9, 1.1)}}, "rows are 0 to 19"),
        ({"shunts": {10**30: (0, 1)}}, "no bus 1000"),
        ({"shifters": 30}, "a pair"),
        ({"tap_step": 0.01}, "needs taps"),
        ({"max_move": {"tap": 0.01}}, "needs taps"),
        ({"max_move": {"p": 1}}, "Valid: 'pg'"),
        ({"hold_voltage": True, "voltage": (1.02, 1.06)}, "gen at bus 1: vg is 1 and may move by 0"),
        ({"ignore": ["lines"]}, "Valid: 'dcline'"),
        ({"soft": {"flow": 0}}, "above 0"),
        ({"constraints": [{("pg", 0): 1}]}, "opfpy.Constraint"),
        ({"constraints": [Constraint({("tap", 7): 1}, upper=1)]}, "no option frees its tap"),
        ({"costs": [CostTerm({("vm", 99): 1}, linear=1)]}, "bus 99 does not exist"),
        ({"contingencies": [("line", 0)]}, "Valid: 'branch'"),
        ({"contingencies": "n-1", "corrective": 0.1, "ramp_minutes": 5}, "not both"),
        ({"block_size": 5}, "rectangular"),
        ({"start": "warm"}, "Valid: 'auto'"),
        ({"tol": 0}, "above 0"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(CaseError, match=message):
        opfpy.solve("ieee14", **options)


def test_cost_needs_costs():
    net = opfpy.load("ieee14")
    net.gencost = None
    with pytest.raises(CaseError, match="no generator costs"):
        opfpy.solve(net)


@pytest.mark.parametrize(
    "options",
    [
        ALL_FREE | {"voltage": (0.9, 1.1), "load_scale": 0.9},
        {"load_scale": 1.7},
        {"objective": "shedding", "load_scale": 2, "hold_voltage": True, "max_move": {"pg": 50}},
        {"contingencies": [("shunt", 5), ("gen", 1)], "soft": {"flow": 100}},
    ],
)
def test_input_is_never_changed_or_shared(options):
    net = matpower_test_case("t_case30_userfcns")
    case = net.to_ppc()
    before = pickle.dumps([net.to_ppc(), case, options])
    for source in net, case:
        result = opfpy.solve(source, **options)
        for made in [result.network] + ([result.diagnosis.relaxed] if result.diagnosis else []):
            for array in made.bus.pd, made.gen.pmax, made.branch.r, made.gencost, made.extra["if"]["lims"]:
                array += 1
    assert pickle.dumps([net.to_ppc(), case, options]) == before


def test_limits_on_a_solve():
    stopped = opfpy.solve("ieee118", max_iter=3)
    assert (stopped.status, stopped.iterations, stopped.success) == ("iteration_limit", 3, False)
    assert opfpy.solve("ieee118", time_limit=0).status == "time_limit"


def test_callback_sees_each_iteration_and_can_stop(capsys):
    rows = []
    result = optimum("ieee14", callback=rows.append)
    assert [row.objective for row in rows] == result.history.objective.tolist()
    stopped = opfpy.solve("ieee14", callback=lambda row: row.iteration == 2)
    assert (stopped.status, stopped.iterations) == ("failed", 2)
    assert capsys.readouterr() == ("", "")
