"""Outages by their ends and from a file, a distributed slack, and controls that move after an outage."""

import numpy as np
import pytest
from pytest import approx
from support.grids import optimum, pypower_flow

import opfpy
from opfpy.powerflow.contingencies import parse_contingencies


def test_branches_go_by_their_ends_also_in_a_csv_file(tmp_path):
    net, path = opfpy.load("case118"), tmp_path / "list.csv"
    path.write_text("contingency,kind,from_bus,to_bus,circuit,row\na,,42,49,1,\na,,49,42,2,\n,gen,,,,2\n")
    assert parse_contingencies(net, path) == [(("branch", 65), ("branch", 66)), (("gen", 2),)]
    assert parse_contingencies(net, ("branch", 2, 1)) == [(("branch", 0),)]
    for outage, cause in (("branch", 42, 49), "2 branches"), (("branch", 1, 118), "no branch between"):
        with pytest.raises(opfpy.CaseError, match=cause):
            parse_contingencies(net, [outage])
    path.write_text("kind,row\nbranch,x\n")
    with pytest.raises(opfpy.CaseError, match="line 2, column row"):
        parse_contingencies(net, path)


def test_generators_share_an_imbalance_up_to_their_limits():
    net = opfpy.load("case9")
    net.gen.pmax[2] = net.gen.pg[2] + 2
    flow = opfpy.power_flow(net, load_scale=1.1, participation={0: 1, 1: 3, 2: 4})
    moves = flow.gen.pg - net.gen.pg
    assert flow.success and moves[1:] == approx([3 * moves[0], 2], abs=1e-4) and moves[0] > 5
    assert pypower_flow(flow.to_ppc())["gen"][:, 1] == approx(flow.gen.pg, abs=1e-3)


def test_taps_move_after_an_outage_as_far_as_they_may():
    options = {"contingencies": [("branch", row) for row in (17, 27, 37, 39)], "taps": (0.9, 1.1)}
    held, moved = (optimum("case39", contingency_move=move, **options) for move in (None, {"tap": 0.01}))
    assert moved.objective < held.objective - 1
    moves = [np.abs(state.branch.tap - moved.branch.tap).max() for state in moved.security.states.values()]
    assert max(moves) == approx(0.01, abs=1e-5)
    for state in moved.security.states.values():
        assert pypower_flow(state.to_ppc())["bus"][:, 7] == approx(state.bus.vm, abs=1e-5)
