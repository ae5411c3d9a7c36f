"""`rundcopf`, `rundcpf`, `opf` and `runopf_w_res`, against PYPOWER's own."""

import numpy as np
import pytest
from pypower import api
from pytest import approx
from scipy.sparse import csr_matrix

from opfpy import CaseError, compat

QUIET = api.ppoption(VERBOSE=0, OUT_ALL=0)


def same_tables(ours, theirs, tolerance):
    for table in "bus", "gen", "branch":
        assert ours[table] == approx(theirs[table], abs=tolerance), table


def test_rundcpf():
    (ours, success), (theirs, _) = compat.rundcpf(api.case14(), QUIET), api.rundcpf(api.case14(), QUIET)
    assert success == 1
    same_tables(ours, theirs, 1e-8)


@pytest.mark.parametrize("make", [api.case14, api.case39])
def test_rundcopf(make):
    ours, theirs = compat.rundcopf(make(), QUIET), api.rundcopf(make(), QUIET)
    assert ours["f"] == approx(theirs["f"]) and ours["x"] == approx(theirs["x"], abs=1e-3)
    same_tables(ours, theirs, 0.05)
    assert compat.runopf(make(), api.ppoption(QUIET, PF_DC=True))["f"] == ours["f"]


@pytest.mark.parametrize(("columns", "first_pg"), [(12, 9), (24, 18)])
def test_a_dc_constraint_may_leave_out_the_columns_of_vm_and_qg(columns, first_pg):
    matrix = csr_matrix(([1.0], ([0], [first_pg + 1])), shape=(1, columns))
    results = compat.opf(api.case9(), matrix, [-np.inf], [1.0], api.ppoption(QUIET, PF_DC=True))
    assert results["gen"][1, 1] == approx(100, abs=1e-3) and results["lin"]["mu"]["u"]["usr"] > 0


def test_opf_takes_a_case_or_its_parts_and_prints_nothing(capsys):
    case, options = api.case9(), api.ppoption(VERBOSE=0)
    parts = [case[name] for name in ("baseMVA", "bus", "gen", "branch", "areas", "gencost")]
    assert compat.opf(*parts, options)["f"] == compat.opf(case, options)["f"] == approx(5296.69, abs=0.01)
    assert not capsys.readouterr().out
    with pytest.raises(CaseError, match="opf cannot take 3 arguments"):
        compat.opf(*parts[:3])


def test_runopf_w_res():
    from pypower.t.t_case30_userfcns import t_case30_userfcns

    results = compat.runopf_w_res(t_case30_userfcns(), QUIET)
    assert results["f"] == approx(755.9588, abs=1e-3)  # MATPOWER 8.1
    assert results["reserves"]["R"] == approx([25, 15, 0, 0, 19.3906, 0.6094], abs=1e-2)  # PYPOWER's test
    with pytest.raises(CaseError, match="has no 'reserves'"):
        compat.runopf_w_res(api.case9(), QUIET)
