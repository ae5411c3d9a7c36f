"""What users stored with a release opens whole.

Release 912f4ba wrote the samples, and contents.json with what they hold. The series are from record.py.
"""

import json
import shutil

import pytest
from numpy.testing import assert_equal
from support import promises
from support.promises import GRID, STORED, plain

import opfpy

CONTENTS = json.loads((STORED / "contents.json").read_text("utf-8"))
PRINTED = json.loads((STORED / "json_outputs.json").read_text("utf-8"))


def assert_holds(now, then, where=""):
    """All of `then`, to the bit. A dict may have gained keys."""
    if isinstance(then, dict):
        for key in then:
            assert_holds(now[key], then[key], f"{where}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for position, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{where}[{position}]")
    else:
        assert_equal(now, then, err_msg=where)


def keys_and_types(value, where=""):
    if isinstance(value, dict):
        return {fact for key, item in value.items() for fact in keys_and_types(item, f"{where}.{key}")}
    if isinstance(value, list):
        return {where} | {fact for item in value for fact in keys_and_types(item, f"{where}[]")}
    return {where} if value is None else {where, f"{where}: {type(value).__name__}"}


@pytest.fixture(scope="module")
def printed():
    return promises.json_outputs()


def test_a_case():
    assert_holds(plain(opfpy.load(GRID)), CONTENTS["grid"])


@pytest.mark.parametrize("suffix", ["m", "mat", "json"])
@pytest.mark.parametrize("name", promises.SOLVES)
def test_a_saved_result(name, suffix):
    result = opfpy.load_result(STORED / f"{name}.{suffix}")
    assert_holds(plain(result), CONTENTS[name])
    assert result.status in result.summary().lower()


def test_stored_results_are_of_use():
    assert opfpy.solve(GRID, start=opfpy.load_result(STORED / "optimal.mat")).success
    assert opfpy.solve(opfpy.load_result(STORED / "short_of_generation.json").diagnosis.relaxed).success
    secure = opfpy.load_result(STORED / "two_buses_secure.json")
    assert secure.security.contingencies == [(("branch", 0),)]
    assert secure.security.states[0].branch.status.tolist() == [0, 1]
    assert (secure.binding[0].limit, secure.binding[0].contingency) == ("rate_a", 0)


@pytest.mark.parametrize("name", ["batch", "batch_with_options", "batch_secure"])
def test_a_checkpoint_resumes_without_solving_again(name, tmp_path):
    sources, options = promises.batches()[name]
    results = opfpy.solve_many(sources, checkpoint=shutil.copytree(STORED / name, tmp_path / name), **options)
    # A new solve would have taken another time.
    assert [[result.status, result.objective, result.seconds] for result in results] == CONTENTS[name]


def test_an_unfinished_checkpoint_is_finished(tmp_path):
    folder = shutil.copytree(STORED / "batch", tmp_path / "batch")
    (folder / "000002.mat").unlink()
    first, _, last = opfpy.solve_many(promises.batches()["batch"][0], checkpoint=folder)
    assert first.seconds == CONTENTS["batch"][0][2]
    assert last.objective == pytest.approx(CONTENTS["batch"][2][1], rel=1e-5)


def test_a_saved_series():
    stored, solved = opfpy.load_series(STORED / "series.mat"), promises.coupled_day()
    assert stored.total == pytest.approx(solved.total, rel=1e-5)
    for table, column in ("gen", "pg"), ("bus", "lam_p"), ("storage", "energy"):
        then, now = (getattr(series, table)[column] for series in (stored, solved))
        assert then == pytest.approx(now, abs=0.05)
    assert stored[1].success and "storage" in stored.summary()


def test_a_series_resumes_without_solving_again(tmp_path):
    folder, rows = shutil.copytree(STORED / "series", tmp_path / "series"), []
    series = opfpy.solve_series(GRID, promises.DAY, checkpoint=folder, callback=rows.append)
    assert not rows and series.total == pytest.approx(opfpy.solve_series(GRID, promises.DAY).total, rel=1e-5)


@pytest.mark.parametrize("name", PRINTED)
def test_json_output_keeps_its_keys_and_their_types(name, printed):
    assert sorted(keys_and_types(PRINTED[name]) - keys_and_types(printed[name])) == []
    assert all(printed[name][key] == PRINTED[name][key] for key in ("format", "version", "status"))


def test_an_options_file_states_the_same_problem(printed):
    now, then = printed["options_file"], PRINTED["options_file"]
    assert now["method"] == then["method"] == "multiple-centrality"
    assert now["objective"] == pytest.approx(then["objective"], rel=1e-5)
