import gzip
import json
import os
import random
import zlib

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.sparse import csc_matrix
from support.compare import assert_same
from support.promises import STORED

import opfpy
from opfpy import CaseError
from opfpy.formats import files
from opfpy.formats.cases import read_case, write_case
from opfpy.formats.files import write_atomic

FORMATS = [".m", ".mat", ".json"]
ODD_FIELDS = {
    "text": {
        "quoted": 'it\'s "so" % ; ]\n\r\tnext\\n\0',
        "wide": "Süd 电网 🔌",
        "empty": "",
        "padded": " a ",
    },
    "numbers": np.array([0.1 + 0.2, -0.0, 5e-324, 1e300, np.nan, np.inf, -np.inf, 1e16, 10.0]),
    "result": {"iterations": 12, "success": True, "gap": float("nan"), "none": None, "one": np.array([2.5])},
    "empties": [np.zeros(0), np.zeros((0, 3)), [], {}],
    "rows": np.array([[1, 2, 3]]),
    "cells": np.array([["a", 1.0], ["b", 2.0]], object),
    "structs": [{"names": ["only"], "flags": np.array([True, False])}],
    "A": csc_matrix([[0, 1.5, 0], [-2, 0, 0]]),
}

names = st.from_regex(r"[A-Za-z][A-Za-z0-9_]{0,6}", fullmatch=True)
shapes = arrays.array_shapes(min_dims=1, max_dims=3, min_side=0, max_side=3)
leaves = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**53), 2**53),
    st.floats(),
    st.text(max_size=8),
    st.complex_numbers(allow_nan=False),
    arrays.arrays("c16", shapes, elements=st.complex_numbers(allow_nan=False)),
    arrays.arrays(st.sampled_from(["f8", "f4", "i4", "u1", "?"]), shapes),
)
values = st.recursive(
    leaves,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(names, inner, max_size=3),
    max_leaves=8,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("saved")


@settings(derandomize=True, max_examples=120, deadline=None, database=None)
@given(case=st.dictionaries(names, values, min_size=1, max_size=3))
def test_saving_and_reading_changes_no_value(folder, case):
    for suffix in FORMATS:
        write_case(case, folder / f"any{suffix}")
        assert_same(read_case(folder / f"any{suffix}"), case, suffix)


@pytest.mark.parametrize("suffix", [*FORMATS, ".m.gz", ".MAT.GZ", ".json.gz"])
def test_saving_and_loading_changes_no_network(small, matpower_folder, tmp_path, suffix):
    small.extra |= ODD_FIELDS
    small.branch = small.branch.with_columns(g=0.01, mu_st=2.0, mine=np.arange(3))
    others = ["data/case_RTS_GMLC.m", "lib/t/t_case30_userfcns.m", "lib/t/t_case9_dcline.m"]
    for net in [opfpy.load(small.to_ppc()), *(opfpy.load(matpower_folder / name) for name in others)]:
        net.save(tmp_path / f"my grid{suffix}")
        again = opfpy.load(tmp_path / f"my grid{suffix}")
        assert again.name == "my grid"
        assert_same(again.to_ppc(), net.to_ppc())


@pytest.mark.parametrize("suffix", FORMATS)
def test_the_deepest_data_that_saves_also_reads(tmp_path, suffix):
    value = "a\nb"
    for level in range(15):
        value = {"inner": value} if level % 2 else [value]
    write_case({"deep": value}, tmp_path / f"deep{suffix}")
    assert read_case(tmp_path / f"deep{suffix}") == {"deep": value}
    with pytest.raises(CaseError, match="nested deeper"):
        write_case({"deep": [value]}, tmp_path / f"deep{suffix}")


def test_a_type_note_gives_way_to_an_edit(tmp_path):
    path = tmp_path / "edited.m"
    write_case({"count": 3}, path)
    path.write_text(path.read_text().replace("count = 3", "count = 3.5"))
    assert read_case(path) == {"count": 3.5}


def test_scipy_reads_our_mat_file(small, tmp_path):
    small.extra["A"] = ODD_FIELDS["A"]
    small.save(tmp_path / "ours.mat")
    theirs = scipy.io.loadmat(tmp_path / "ours.mat", simplify_cells=True)["mpc"]
    assert_same(theirs["branch"].tolist(), small.to_ppc()["branch"].tolist())
    assert list(theirs["bus_name"]) == list(small.bus.name)
    assert (theirs["A"] != ODD_FIELDS["A"]).nnz == 0


@pytest.mark.parametrize("compressed", [False, True])
def test_we_read_scipys_mat_files_of_both_case_versions(small, tmp_path, compressed):
    case, path = small.to_ppc(), tmp_path / "theirs.mat"
    scipy.io.savemat(path, {"grid": case | {"gen": case["gen"].astype("i2")}}, do_compression=compressed)
    assert_same(opfpy.load(path).to_ppc(), case)
    loose = {"baseMVA": 100, "bus": case["bus"], "gen": case["gen"][:, :10], "branch": case["branch"][:, :11]}
    scipy.io.savemat(path, loose, do_compression=compressed)
    assert opfpy.load(path).branch.angmax.tolist() == [360] * 3


def test_matlab_objects_are_left_out_with_a_warning(small, tmp_path):
    model = scipy.io.matlab.MatlabObject(np.zeros((1, 1), [("x", object)]), "opf_model")
    scipy.io.savemat(tmp_path / "solved.mat", {"mpc": small.to_ppc() | {"om": model}})
    with pytest.warns(UserWarning, match=r"left out: mpc\.om"):
        assert_same(opfpy.load(tmp_path / "solved.mat").to_ppc(), small.to_ppc())


def test_the_stored_version_1_json_opens():
    net = opfpy.load(STORED / "odd_fields.json")
    assert net.bus.pd.tolist() == [0, 20, 90.5]
    assert net.bus.name.tolist() == ["Nord", "Süd", "it's; 100% east"]
    assert_same(net.extra, ODD_FIELDS | {"$price": 1})


def test_json_is_strict_and_refuses_other_versions(small, tmp_path):
    path = tmp_path / "grid.json"
    small.extra |= ODD_FIELDS
    small.save(path)
    stored = json.loads(path.read_text(), parse_constant=pytest.fail)
    for change, message in [({"version": 2}, "version 2 needs a newer opfpy"), ({"format": 1}, "not a case")]:
        path.write_text(json.dumps(stored | change))
        with pytest.raises(CaseError, match=message):
            opfpy.load(path)


def test_a_failed_save_leaves_the_old_file_whole(small, tmp_path, monkeypatch):
    path = tmp_path / "small.m"
    before = path.read_bytes()
    for name, value, message in [
        ("f", print, "field f: .*cannot hold"),
        ("two words", 1.0, "does not allow"),
    ]:
        with pytest.raises(CaseError, match=message):
            write_case({name: value}, path)

    def disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match=r"No space left.*small\.m"):
        small.save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_saving_keeps_a_link_and_the_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    write_atomic(link, "Süd")
    assert link.is_symlink()
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == ("Süd".encode(), 0o600)


def test_files_beyond_the_size_limits_are_refused(load_text, small_case, monkeypatch):
    monkeypatch.setattr(files, "max_unpacked_bytes", lambda _: 100)
    with pytest.raises(CaseError, match="unpacks to more than the size limit"):
        load_text(gzip.compress(small_case.encode()))
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 100)
    with pytest.raises(CaseError, match="larger than the limit"):
        load_text(small_case)


DEBRIS = [b"", b"\0", b"\xff", *b"[ ] { } ( ) ' \" ; : , . - 0 1 9 e % = NaN Inf 1e99 end [] '' null".split()]


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        start = rng.randrange(len(data) + 1)
        piece = rng.choice([rng.choice(DEBRIS), rng.randbytes(1), data[start : start + rng.randint(1, 30)]])
        data = data[:at] + piece + data[at + rng.choice([len(piece), len(piece), 0, rng.randint(1, 9)]) :]
    return data[: rng.randrange(len(data))] if rng.random() < 0.05 else data


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("suffix", [*FORMATS, ".m.gz"])
def test_a_damaged_file_loads_or_raises_case_error(small, tmp_path, suffix):
    path, rng = tmp_path / f"damaged{suffix}", random.Random(1)
    small.extra |= ODD_FIELDS
    small.save(path)
    data = path.read_bytes()
    if suffix == ".mat":  # unpacked, or the checksum would catch nearly everything
        data = data[:128] + zlib.decompress(data[136:])
    elif suffix == ".m":
        data += b"define_constants; k = find(mpc.gen(:, PMAX) > 9); mpc.gen(k, [PG QG]) = ones(2) * 2^-1;"
    causes = []
    for _ in range(500):
        path.write_bytes(damaged(data, rng))
        try:
            opfpy.load(path)
        except CaseError as error:
            causes.append(str(error))
    assert len(causes) > 200
    assert all(cause.startswith(str(path)) for cause in causes)
