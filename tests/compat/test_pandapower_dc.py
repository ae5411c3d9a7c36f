"""`rundcopp` against pandapower's own, and a net's storage units in a time series."""

from copy import deepcopy

import pandapower as pp
import pytest
from pandapower import networks
from pytest import approx

import opfpy

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def case30():
    return networks.case30()


def test_rundcopp_fills_the_tables_as_pandapower_does(case30):
    ours = deepcopy(case30)
    pp.create_sgen(ours, 3, 5, 2, controllable=False)
    pp.create_ward(ours, 5, 1, 1, 1, 1)
    ours.line.loc[9, "max_loading_percent"] = 72
    theirs = deepcopy(ours)
    opfpy.compat.rundcopp(ours)
    pp.rundcopp(theirs)
    assert ours.OPF_converged and ours.res_cost == approx(theirs.res_cost) and ours.res_bus.lam_p.std() > 0.01
    for kind in "bus", "line", "gen", "ext_grid", "load", "sgen", "shunt", "ward":
        for column, values in theirs[f"res_{kind}"].items():
            found = ours[f"res_{kind}"][column].to_numpy()
            assert found == approx(values.to_numpy(), abs=0.02, nan_ok=True), (kind, column)


def test_a_net_s_controllable_storage_serves_a_series(case30):
    net, day = deepcopy(case30), {"scale": [0.7, 1.0, 0.9]}
    powers = {"min_p_mw": -5, "max_p_mw": 5, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_storage(net, 7, 0, 20, soc_percent=25, controllable=True, **powers)
    series = opfpy.solve_series(net, day, storage="case")
    same = opfpy.solve_series(case30, day, storage=[opfpy.Storage(7, 5, 20, 0.25)])
    assert series.success and "left out" not in series.message and series.total == approx(same.total)
    assert series.storage.p[0, 0] == approx(-5, abs=0.01) and not series.gen.pg[:, -1].any()
