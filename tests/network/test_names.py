"""Elements go by their buses, names and circuits, never by a bare row."""

import numpy as np
import pytest

import opfpy
from opfpy.network.names import Names
from opfpy.powerflow.contingencies import parse_contingencies


def test_every_element_has_a_name_of_its_own():
    net = opfpy.load("case24_ieee_rts")
    for table in "bus", "gen", "branch":
        found = {Names(net).row(table, row) for row in range(len(getattr(net, table)))}
        assert len(found) == len(getattr(net, table))
    assert Names(net).element("gen", 1) == "gen 2 of 4 at bus 1"


def test_a_circuit_is_the_one_that_a_list_of_contingencies_means():
    net = opfpy.load("ieee118")
    net.branch.from_bus[66], net.branch.to_bus[66] = 49, 42  # the second of two, turned around
    (outages,) = parse_contingencies(net, [("branch", 42, 49, 2)])
    assert Names(net).outages(outages) == "branch 49-42 circuit 2"
    assert Names(net).element("branch", 0) == "branch 1-2"


@pytest.mark.parametrize(
    ("kind", "index", "text"),
    [
        ("bus", 1, "bus 1 [GLEN LYN]"),
        ("bus", 3, "bus 3"),
        ("shunt", 2, "shunt at bus 2 [CLAY TOR]"),
        ("gen", 0, "gen at bus 1 [GLEN LYN]"),
        ("branch", 0, "branch 1-2 [GLEN LYN to CLAY TOR]"),
        ("branch", 1, "branch 1-5"),
    ],
)
def test_the_names_of_buses(kind, index, text):
    net = opfpy.load("ieee14")
    net.bus = net.bus.with_columns(name=np.array(["GLEN   LYN ", "CLAY\nTOR", "4", *[""] * 11], object))
    assert Names(net).element(kind, index) == text


def test_a_limit_names_its_element_and_its_outage():
    result = opfpy.solve(
        "case9", contingencies=[("branch", 1), ("branch", 8)], contingency_voltage=(0.98, 1.1)
    )
    limit = next(limit for limit in result.binding if limit.contingency == 1)
    assert str(limit).startswith("bus 9 after the loss of branch 9-4: ")
