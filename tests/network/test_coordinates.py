"""The ways in which a case says where its buses are."""

import json

import numpy as np
import pytest

import opfpy
from opfpy.network.coordinates import bus_coordinates

EAST, NORTH = 10 + np.arange(14.0) % 5, 60 + np.linspace(-1, 1, 14)
ON_A_MAP = np.column_stack([EAST / 2, NORTH])  # at 60° north, a degree of longitude is half as long


@pytest.mark.parametrize(
    "fields",
    [
        {"bus_coordinates": np.column_stack([EAST, NORTH])},
        {"buscoords": np.column_stack([np.arange(1, 15), EAST, NORTH])[::-1]},
        {"bus_latlon": np.column_stack([NORTH, EAST])},
        {"bus_lat": NORTH, "bus_lon": EAST[:, None]},
        {"bus_xy": "see the map", "Longitude": EAST.tolist(), "Latitude": NORTH.tolist()},
    ],
)
def test_fields_of_a_matpower_case(fields, tmp_path):
    opfpy.solve(opfpy.load("ieee14").to_ppc() | fields).save(tmp_path / "solved.m")
    net = opfpy.load(tmp_path / "solved.m")
    assert bus_coordinates(net) == pytest.approx(ON_A_MAP) and not net.unmodelled


def test_columns_of_the_bus_table():
    case = opfpy.solve("ieee14").to_ppc()
    case["bus"] = np.column_stack([case["bus"], NORTH, EAST])
    assert bus_coordinates(opfpy.load(case)) == pytest.approx(ON_A_MAP)
    net = opfpy.load("ieee14")
    net.bus = net.bus.with_columns(x=EAST * 1000, y=NORTH)
    assert bus_coordinates(net) == pytest.approx(np.column_stack([EAST * 1000, NORTH]))


@pytest.mark.parametrize("value", [np.zeros((14, 2)), np.ones((13, 2)), [[1, 2], [3]], {"x": 1}, 7])
def test_what_does_not_fit_is_passed_over(value):
    net = opfpy.load("ieee14")
    net.extra["bus_coords"] = value
    assert bus_coordinates(net) is None


def test_pandapower_geodata():
    pandapower = pytest.importorskip("pandapower")
    net = pandapower.create_empty_network()
    for index, place in (7, (500, 20)), (3, None), (5, (900, 40)):
        pandapower.create_bus(net, 20, index=index, geodata=place)
    pandapower.create_ext_grid(net, 7)
    for end in 3, 5:
        pandapower.create_line(net, 7, end, 1, "NAYY 4x50 SE")
    network = opfpy.load(net)
    found = dict(zip(network.bus.id.tolist(), bus_coordinates(network).tolist(), strict=True))
    assert (found[7], found[5]) == ([500, 20], [900, 40]) and np.isnan(found[3]).all()
    assert not network.unmodelled


def test_substations_of_a_rawx_file(tmp_path):
    tables = {
        "caseid": {"fields": ["ic", "sbase", "rev"], "data": [0, 100, 35]},
        "bus": {"fields": ["ibus", "ide"], "data": [[1, 3], [2, 1]]},
        "generator": {"fields": ["ibus"], "data": [[1]]},
        "acline": {"fields": ["ibus", "jbus", "xpu"], "data": [[1, 2, 0.1]]},
        "sub": {"fields": ["isub", "name", "lati", "long"], "data": [[8, "A", 59, 10], [9, "B", 61, 12]]},
        "subnode": {"fields": ["isub", "inode", "ibus"], "data": [[9, 1, 1], [9, 2, 1], [8, 1, 2]]},
    }
    (tmp_path / "grid.rawx").write_text(json.dumps({"network": tables}))
    assert bus_coordinates(opfpy.load(tmp_path / "grid.rawx")) == pytest.approx(np.array([[6, 61], [5, 59]]))
