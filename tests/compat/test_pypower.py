"""runopf and runpf, against PYPOWER itself."""

import subprocess
import sys
from copy import deepcopy
from importlib import import_module
from io import StringIO

import numpy as np
import pytest
from scipy.sparse import csr_matrix

import opfpy
from opfpy.compat import runopf, runpf

pypower = pytest.importorskip("pypower.api")

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::PendingDeprecationWarning")

CASES = ["case6ww", "case9", "case14", "case24_ieee_rts", "case30", "case39", "case57", "case118", "case300"]
PG, QG, QMAX, QMIN, VM, VA, PF, ANGMIN, ANGMAX = 1, 2, 3, 4, 7, 8, 13, 11, 12


def case(name):
    """With float matrices: PYPOWER cuts its results to whole numbers in an integer one."""
    ppc = getattr(import_module(f"pypower.{'t.' * name.startswith('t_')}{name}"), name)()
    return ppc | {table: ppc[table].astype(float) for table in ("bus", "gen", "branch")}


def quiet(**options):
    return pypower.ppoption(VERBOSE=0, OUT_ALL=0, **options)


def assert_agrees(ppc, ppopt):
    """PYPOWER gets a tighter gap: at its default, a multiplier of case39 that should be 0 is still 3."""
    ours, theirs = runopf(ppc, ppopt), pypower.runopf(deepcopy(ppc), ppopt | {"PDIPM_COMPTOL": 1e-8})
    assert ours["success"] is True
    assert ours["f"] == pytest.approx(theirs["f"], rel=1e-5)
    for result in ours, theirs:  # how generators on one bus share their Q is arbitrary
        at = result["gen"][:, 0]
        result["gen"][:, QG] = (at[:, None] == at) @ result["gen"][:, QG]
    for table in "bus", "gen", "branch":
        assert ours[table].shape == theirs[table].shape
        slack = 0.02 + 5e-3 * np.abs(theirs[table]).max(axis=0)
        assert not np.flatnonzero((np.abs(ours[table] - theirs[table]) > slack).any(axis=0)).tolist(), table
    return ours, theirs


@pytest.mark.parametrize("name", CASES)
def test_opf(name):
    assert_agrees(case(name), quiet())


@pytest.mark.parametrize("name", ["t_case9_opfv2", "case30pwl"])
def test_piecewise_costs_are_the_variables_y(name):
    ppc = case(name)
    ppc["gencost"][0, :6] = 2, 0, 0, 2, 30, 0  # PYPOWER fails if no cost is a polynomial
    ppc["gencost"][0, 6:] = 0
    ours, theirs = (run(deepcopy(ppc), quiet()) for run in (runopf, pypower.runopf))
    np.testing.assert_allclose(ours["var"]["val"]["y"], theirs["var"]["val"]["y"], atol=0.5)
    assert ours["x"].shape == theirs["x"].shape
    assert ours["var"]["mu"]["l"]["y"].shape == theirs["var"]["mu"]["l"]["y"].shape


@pytest.mark.parametrize("bus_type", [1, 2])
@pytest.mark.parametrize("limits", [[(30, 30), (-30, -30)], [(10, 10), (-50, 100)], [(0, 100), (-20, 5)]])
def test_generators_on_one_bus_share_q_as_in_pypower(limits, bus_type):
    ppc = case("case9")
    ppc["gen"] = ppc["gen"][[0, 1, 2, 2]]
    ppc["gen"][2:, PG] /= 2
    ppc["gen"][2:, [QMIN, QMAX]], ppc["bus"][2, 1] = limits, bus_type
    del ppc["gencost"]
    ours, theirs = (run(deepcopy(ppc), quiet())[0]["gen"] for run in (runpf, pypower.runpf))
    np.testing.assert_allclose(ours, theirs, atol=1e-5)


@pytest.mark.parametrize("name", ["case4gs", *CASES])
def test_power_flow(name):
    (ours, success), (theirs, _) = runpf(case(name), quiet()), pypower.runpf(case(name), quiet())
    assert success == ours["success"] == 1
    for table in "bus", "gen", "branch":
        np.testing.assert_allclose(ours[table], theirs[table], atol=1e-5)


@pytest.mark.parametrize("name", ["case9Q", "case30Q", "case30pwl"])
def test_costs_that_pypower_fails_on(name):
    """Its OPF raises on these with today's NumPy, but it can price our dispatch."""
    result = runopf(case(name), quiet())
    outputs = result["gen"][:, [PG, QG]].T.ravel()[: len(result["gencost"])]
    assert result["success"]
    assert result["f"] == pytest.approx(pypower.totcost(result["gencost"], outputs).sum(), rel=1e-5)


def test_active_flow_limits():
    ppc = case("case9")
    ppc["branch"][6, 5] = 100
    ours, _ = assert_agrees(ppc, quiet(OPF_FLOW_LIM=1))
    assert abs(ours["branch"][6, PF]) == pytest.approx(100, abs=1e-3)


def test_current_limits():
    assert runopf(case("case30"), quiet(OPF_FLOW_LIM=2))["f"] == pytest.approx(
        opfpy.solve(case("case30"), flow_limit="I").objective
    )


@pytest.mark.parametrize("ignore", [False, True])
def test_angle_limits_and_elements_out_of_service(ignore):
    ppc = case("case9")
    ppc["branch"][0, ANGMAX], ppc["branch"][6, ANGMIN] = 3.5, 0  # the 0 would bind
    ppc["branch"][4, 10] = ppc["gen"][2, 7] = 0
    ours, theirs = assert_agrees(ppc, quiet(OPF_IGNORE_ANG_LIM=ignore))
    assert (ours["branch"][0, 20] > 1) != ignore
    np.testing.assert_allclose(ours["x"], theirs["x"], atol=2e-3)


def test_user_constraints_and_costs():
    ppc = case("case9")
    rows = np.zeros((3, 24))
    rows[0, [18, 19]], rows[1, [1, 2]], rows[2, 20] = 1, (1, -1), 1
    ppc |= {"A": csr_matrix(rows[:2]), "l": np.array([-np.inf, 0.05]), "u": np.array([2.0, np.inf])}
    ours, theirs = assert_agrees(ppc, quiet())
    for side in "lu":
        np.testing.assert_allclose(
            ours["lin"]["mu"][side]["usr"], theirs["lin"]["mu"][side]["usr"], 1e-3, 0.1
        )
    ppc |= {"N": csr_matrix(rows[2:]), "Cw": np.array([10.0]), "H": csr_matrix([[50.0]])}
    priced = runopf(ppc | {"fparm": np.array([[1, 0.5, 0, 2]])}, quiet())
    w = 2 * (priced["gen"][2, PG] / 100 - 0.5)
    plain = pypower.totcost(ppc["gencost"], priced["gen"][:, PG]).sum()
    assert priced["f"] == pytest.approx(plain + 10 * w + 25 * w**2)


def test_extensions_are_off_until_toggled():
    ppc = case("t_case30_userfcns")
    plain, _ = assert_agrees(ppc, quiet())
    held = runopf(pypower.toggle_reserves(deepcopy(ppc), "on"), quiet())
    assert held["f"] > plain["f"] + 1
    assert held["reserves"]["R"].sum() == pytest.approx(ppc["reserves"]["req"].max(), abs=1e-3)
    assert held["reserves"]["totalcost"] == pytest.approx(held["reserves"]["R"] @ ppc["reserves"]["cost"])

    limited = runopf(pypower.toggle_iflims(deepcopy(ppc), "on"), quiet())
    bus, branch = ppc["bus"].copy(), ppc["branch"].copy()
    bus[:, 0] -= 1
    branch[:, :2] -= 1
    dc_flows = 100 * pypower.makeBdc(100, bus, branch)[1] @ np.radians(limited["bus"][:, VA])
    numbers, rows = ppc["if"]["map"].T
    flows = np.bincount(numbers, np.sign(rows) * dc_flows[abs(rows)])[ppc["if"]["lims"][:, 0].astype(int)]
    assert np.min([flows - ppc["if"]["lims"][:, 1], ppc["if"]["lims"][:, 2] - flows]) == pytest.approx(
        0, abs=1e-3
    )


def test_dclines():
    ppc = case("t_case9_dcline")
    assert runopf(ppc, quiet())["dcline"].tolist() == ppc["dcline"].tolist()
    on = runopf(import_module("pypower.toggle_dcline").toggle_dcline(deepcopy(ppc), "on"), quiet())
    assert on["dcline"].shape[1] == 23
    assert on["f"] == pytest.approx(opfpy.solve(ppc).objective)


def test_reactive_limits():
    ppc = case("case9")
    ppc["gen"][1, QMAX] = 2
    result, success = runpf(ppc, quiet(ENFORCE_Q_LIMS=1))
    ppc["gen"][1, QG], ppc["bus"][1, 1] = 2, 1
    assert success
    np.testing.assert_allclose(
        result["bus"][:, [VM, VA]], pypower.runpf(ppc, quiet())[0]["bus"][:, [VM, VA]], 1e-6
    )


def test_failure_is_a_flag():
    assert runopf(case("case9target"), quiet())["success"] is False
    assert runopf(case("case9"), quiet(PDIPM_MAX_IT=2))["success"] is False
    assert runpf(case("case9"), quiet(PF_MAX_IT=1))[1] == 0


def test_results_serve_as_pypowers_own():
    ppc = case("case9")
    result = runopf(ppc, quiet(PDIPM_GRADTOL=1e-10))
    assert all(np.array_equal(ppc[key], value) for key, value in case("case9").items())
    pypower.printpf(result, text := StringIO())
    assert "5296.69" in text.getvalue()
    for flow in runpf, pypower.runpf:
        np.testing.assert_allclose(flow(result, quiet())[0]["bus"], result["bus"], atol=1e-5)


@pytest.mark.parametrize("name", ["solved", "solved.mat"])
def test_files_and_output(tmp_path, capsys, name):
    result = runopf(None, {"VERBOSE": 0}, tmp_path / "log", str(tmp_path / name))
    assert "optimal" in (tmp_path / "log").read_text()
    assert runopf(str(tmp_path / "solved"), quiet())["f"] == pytest.approx(result["f"])
    assert not capsys.readouterr().out
    runpf("ieee14")
    assert "converged" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("fields", "options", "named"),
    [
        ({}, {"RETURN_RAW_DER": 1}, "RETURN_RAW_DER"),
        ({}, {"OPF_FLOW_LIM": 3}, "OPF_FLOW_LIM"),
        ({"A": np.ones((1, 25))}, {}, "extra variables"),
        ({"N": np.ones((2, 24)), "H": np.ones((2, 2))}, {}, "H must be diagonal"),
        ({"N": np.ones((1, 24)), "fparm": [[2, 0, 0, 1]]}, {}, "fparm"),
        ({"userfcn": {"formulation": [{"fcn": sorted}]}}, {}, "callback sorted"),
    ],
)
def test_refusals(fields, options, named):
    with pytest.raises(opfpy.CaseError, match=named):
        runopf(case("case9") | fields, quiet(**options))


def test_unknown_option_warns():
    with pytest.warns(UserWarning, match="opf_flow_lim"):
        runopf(case("case9"), quiet(opf_flow_lim=1))


def test_needs_neither_peer():
    code = (
        "import sys, opfpy; opfpy.compat.runopf('ieee14'); assert not {'pypower', 'pandas'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
