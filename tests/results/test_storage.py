import json
from dataclasses import fields, is_dataclass

import numpy as np
import pytest

import opfpy
from opfpy.network.table import Table


def plain(value):
    """All that is stored of a value, in a form that can be compared."""
    if isinstance(value, opfpy.Network):
        return value.name, plain(value.to_ppc())
    if isinstance(value, Table):
        return {name: plain(value[name]) for name in value}
    if is_dataclass(value):
        names = [each.name for each in fields(value) if each.name == "_readings" or each.name[0] != "_"]
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(plain, value))
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.kind, plain(value.ravel().tolist())
    return "NaN" if value != value else value


@pytest.mark.parametrize("suffix", [".m", ".mat", ".json.gz"])
def test_saving_and_loading_changes_nothing(any_result, suffix, tmp_path):
    any_result.save(tmp_path / f"out{suffix}")
    loaded = opfpy.load_result(tmp_path / f"out{suffix}")
    assert plain(loaded) == plain(any_result)
    assert loaded.summary() == any_result.summary()


def test_load_gives_the_solved_network_and_no_stale_result(result_of, tmp_path):
    first, path = result_of("optimal"), tmp_path / "out.m"
    first.save(path)
    net = opfpy.load(path)
    assert np.array_equal(net.bus.lam_p, first.bus.lam_p)
    net.save(path)
    assert "opfpy_result" not in path.read_text()
    later = opfpy.solve(net, load_scale=0.9)
    later.save(path)
    assert opfpy.load_result(path).objective == opfpy.load(path).extra["f"] == later.objective


def test_a_loaded_result_starts_a_solve_and_its_relaxed_network_solves(result_of, tmp_path):
    for kind in "optimal", "infeasible":
        result_of(kind).save(tmp_path / f"{kind}.mat")
    start = opfpy.load_result(tmp_path / "optimal.mat")
    assert opfpy.solve("ieee118", start=start).objective == pytest.approx(97213.6, rel=1e-5)
    assert opfpy.solve(opfpy.load_result(tmp_path / "infeasible.mat").diagnosis.relaxed).success


def _drop_last_gen(case):
    case["gen"]["$array"]["data"].pop()
    case["gen"]["$array"]["shape"][0] -= 1
    del case["gencost"]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda case: case.pop("opfpy_result"), "not a result"),
        (lambda case: case["opfpy_result"].update(version=2), "version 1, not 2"),
        (lambda case: case["opfpy_result"].pop("status"), "damaged.*status"),
        (lambda case: case["opfpy_result"].update(objective="dear"), "damaged.*dear"),
        (lambda case: case["opfpy_result"].update(history=3), "damaged"),
        (lambda case: case["opfpy_result"].update(history={}), "damaged.*history"),
        (lambda case: case["opfpy_result"].update(readings=[["vm", {}]]), "damaged"),
        (_drop_last_gen, "names a gen that the case does not have"),
    ],
)
def test_a_damaged_result_is_refused(result_of, tmp_path, damage, cause):
    path = tmp_path / "out.json"
    result_of("soft").save(path)
    stored = json.loads(path.read_text())
    damage(stored["case"])
    path.write_text(json.dumps(stored))
    with pytest.raises(opfpy.CaseError, match=f"out.json.*{cause}"):
        opfpy.load_result(path)
