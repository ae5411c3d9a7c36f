import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import opfpy
from opfpy.network.model import bus_rows
from opfpy.powerflow.contingencies import parse_contingencies
from opfpy.powerflow.islands import splits_grid

NET = opfpy.load("case14")


def test_lists_keep_their_order_and_groups():
    spec = [["gen", np.int64(1)], [("branch", 3), ("shunt", 9), ("branch", 3)], ("branch", 0.0)]
    assert parse_contingencies(NET, spec) == [(("gen", 1),), (("branch", 3), ("shunt", 9)), (("branch", 0),)]
    assert parse_contingencies(NET, ("gen", 1)) == [(("gen", 1),)]
    assert parse_contingencies(NET, []) == []


def test_n_minus_1_is_everything_in_service():
    net = NET.copy()
    net.branch.status[0] = net.gen.status[1] = 0
    expected = (
        [("branch", row) for row in range(1, 20)] + [("gen", row) for row in (0, 2, 3, 4)] + [("shunt", 9)]
    )
    assert parse_contingencies(net, "n-1") == [(outage,) for outage in expected]


def test_change_tables():
    table = [[7, 0, 3, 2, 11, 1, 0], [2, 0, 1, 9, 6, 2, 0], [7, 0, 2, 3, 8, 1, 0]]
    expected = [(("branch", 1), ("gen", 2)), (("shunt", 9),)]
    assert parse_contingencies(NET, table) == parse_contingencies(NET, np.array(table)) == expected
    assert len(parse_contingencies(opfpy.load("case_ACTIVSg200"), "contab_ACTIVSg200")) == 245


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("n-2", 'must be "n-1", a change table'),
        (3, "must be"),
        ([3], "a contingency must be a pair"),
        ([[]], "a contingency must be a pair"),
        ([("gen", 1, 2)], "a contingency must be a pair"),
        ([("line", 1)], "unknown kind of outage 'line'"),
        ([("branch", 20)], "no branch 20; its rows are 0 to 19"),
        ([("gen", -1)], "no gen -1"),
        ([("gen", 1.5)], "whole number"),
        ([("gen", 1e30)], "the row of a gen"),
        ([("shunt", 99)], "no bus 99"),
        ([[1, 0, 7, 0, 4, 2, 1.1]], "row 1 of the change table .* changes loads"),
        ([[1, 0, 3, 2, 6, 1, 0]], "changes a branch's rate_a"),
        ([[1, 0, 3, 2, 11, 1, 1]], "status by the value 1"),
        ([[1, 0, 3, 0, 11, 1, 0]], "rows 1 to 20"),
        ([[1, 0, 1, 9, 5, 1, 0]], "leaves the bus's bs"),
    ],
)
def test_mistakes_are_named(spec, cause):
    with pytest.raises(opfpy.CaseError, match=cause):
        parse_contingencies(NET, spec)


def test_splits_agree_with_counting_components():
    net, random = opfpy.load("case300"), np.random.default_rng(0)
    ends = bus_rows(net, [net.branch.from_bus, net.branch.to_bus])
    lost = [[row] for row in range(len(net.branch))] + random.choice(len(net.branch), (300, 4)).tolist()

    def splits(rows):
        kept = np.delete(ends, rows, axis=1)
        return (
            connected_components(coo_array((np.ones(kept.shape[1]), kept), (300, 300)), directed=False)[0] > 1
        )

    listed = parse_contingencies(net, [[("branch", row) for row in rows] for rows in lost])
    assert splits_grid(net, listed).tolist() == [splits(rows) for rows in lost]


def test_losing_the_last_source_splits():
    net = opfpy.load("case9")
    net.gen.status[2] = 0
    assert splits_grid(net, [(("gen", 0),), (("gen", 0), ("gen", 2)), (("gen", 0), ("gen", 1))]).tolist() == [
        False,
        False,
        True,
    ]
