"""Case files as people write them: with commands, loops, side fields, other files and code pages."""

import json
import struct
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from support.compare import assert_same

import opfpy
from opfpy import CaseError
from opfpy.cli import main
from opfpy.formats.matpower import matfile
from opfpy.formats.matpower.matlab import evaluator

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text.replace("mpc.version", "clc; clear all\nclose all; warning off\nmpc.version"),
        lambda text: text + "disp('done'); fprintf('%d buses\\n', size(mpc.bus, 1)); toc",
        lambda text: text.replace("'2'", "'1'"),
        lambda text: text + "mpc.total = sum(mpc.bus(:, 3)) + 1i * sum(mpc.bus(:, 4));",
        lambda text: text + "mpc.branch(:, 7:8) = NaN;",
        lambda text: text + "colours = jet(5); f = @(x) x + 1; shade = colours(1, :);",
    ],
)
def test_what_does_not_touch_the_model_changes_no_answer(load_text, small_case, small, edit):
    assert opfpy.solve(load_text(edit(small_case))).objective == opfpy.solve(small).objective


def test_a_rating_of_nan_after_a_contingency_is_no_limit(small):
    small.branch.rate_b, small.branch.rate_c = 60, np.nan
    small.bus.vmin, small.gen.qmax = 0.5, 999
    overloads = [opfpy.screen(small, rating=rating).counts["violated"] for rating in "BC"]
    assert overloads[0] > overloads[1]


def test_a_side_field_that_cannot_be_worked_out_is_named(load_text, small_case):
    code = "mpc.storage = xlsread('units.xls');\nmpc.gen_name = cellfun(@num2str, {1, 2});\n"
    with pytest.warns(UserWarning, match="storage is left out .line 24: xlsread.*gen_name is left out"):
        net = load_text(small_case + code)
    (named,) = net.unmodelled
    assert "storage" in named


def test_loops_edit_the_case(load_text, small_case, small):
    code = """define_constants;
    for k = 1:size(mpc.branch, 1)
        if mpc.branch(k, TAP) == 0
            z = (mpc.branch(k, BR_R) + 1j * mpc.branch(k, BR_X)) / 2;
            mpc.branch(k, [BR_R BR_X]) = [real(z) imag(z)];
        end
        mpc.bus_name{k} = sprintf('Bus %d', mpc.bus(k, BUS_I));
    end
    mpc.gencost = repmat([2 0 0 2 18 0], size(mpc.gen, 1), 1);
    """
    net = load_text(small_case + code)
    assert net.branch.x.tolist() == [0.05, 0.1, 0.3]
    assert net.bus.name.tolist() == ["Bus 1", "Bus 2", "Bus 7"]
    assert net.gencost.tolist() == [[2, 0, 0, 2, 18, 0]] * 2


@pytest.mark.parametrize("code", ["while 1, end", "for a = 1:99, for b = 1:99, x = a; end, end"])
def test_the_work_of_loops_is_bounded(load_text, small_case, monkeypatch, code):
    monkeypatch.setattr(evaluator, "max_steps", lambda _: 1000)
    with pytest.raises(CaseError, match=r"line 24: .*more than the limit of 1,000 steps"):
        load_text(small_case + code)


def derived(folder, base, name="derived"):
    path = folder / f"{name}.m"
    path.write_text(f"function mpc = {name}\nmpc = {base};\nmpc.bus(:, 3) = 2 * mpc.bus(:, 3);\n")
    return path


@pytest.mark.parametrize(
    "base",
    ["loadcase('small')", "loadcase('small.m')", "small", "loadcase(small())", "loadcase('in/binary')"],
)
def test_a_case_builds_on_one_beside_it(small, tmp_path, base):
    (tmp_path / "in").mkdir()
    small.save(tmp_path / "in" / "binary.mat")
    derived(tmp_path, base, "middle")
    small.bus.pd *= 4
    assert_same(opfpy.load(derived(tmp_path, "middle")).to_ppc(), small.to_ppc())


def test_a_case_builds_on_an_installed_one_or_one_of_version_1(tmp_path, matpower_folder):
    assert opfpy.load(derived(tmp_path, "loadcase('case9')")).bus.pd.sum() == 630
    old = (matpower_folder / "lib" / "t" / "t_auction_case.m").as_posix()
    path = derived(tmp_path, f"loadcase('{old}'); mpc.branch(1, 13) = 20")
    branch = opfpy.load(path).branch
    assert (branch.angmin[0], branch.angmax[0], branch.angmax[1]) == (-360, 20, 360)


def test_a_mistake_in_the_other_file_is_named_with_both_lines(tmp_path, small_case):
    (tmp_path / "base.m").write_text(small_case + "mpc.bus(0, 1) = 1;")
    with pytest.raises(CaseError, match=r"derived\.m: line 2: in .*base\.m: line 24: subscript 0"):
        opfpy.load(derived(tmp_path, "base"))


def test_a_checkpoint_notices_a_change_in_the_file_that_a_case_builds_on(small, tmp_path):
    sources, folder = [derived(tmp_path, "small")], tmp_path / "out"
    for _ in range(2):
        opfpy.solve_many(sources, checkpoint=folder)
    assert (folder / "000000.mat").exists()
    small.bus.pd *= 0.5
    small.save(tmp_path / "small.m")
    with pytest.raises(CaseError, match="input 0 has changed"):
        opfpy.solve_many(sources, checkpoint=folder)


def test_an_encoding_is_stated_or_guessed_with_a_warning(small_case, tmp_path, capsys):
    path = tmp_path / "grid.m"
    path.write_bytes(small_case.replace("Süd", "南站").encode("gbk"))
    with pytest.warns(UserWarning, match=r"grid\.m is not UTF-8.*encoding="):
        opfpy.load(path)
    assert opfpy.load(path, encoding="gbk").bus.name[1] == "南站"
    assert main(["pf", str(path), "--encoding", "gbk", "-o", str(tmp_path / "out.json"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["success"]
    assert opfpy.load(tmp_path / "out.json").bus.name[1] == "南站"
    for encoding, cause in (
        ("utf-8", "not UTF-8 at byte"),
        ("klingon", "encoding must be"),
        (8, "encoding must be"),
    ):
        with pytest.raises(CaseError, match=cause):
            opfpy.load(path, encoding=encoding)


def test_a_code_page_in_remarks_alone_needs_no_warning(load_text, small_case):
    assert len(load_text((small_case.replace("ü", "ue") + "% Größe").encode("cp1252")).bus) == 3


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def variable(kind, shape, *content):
    """An array named v in a MAT-file, from the format's description."""
    head = element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack("<2i", *shape)) + element(1, b"v")
    return element(14, head + b"".join(content))


def beside_a_case(small, folder, stored):
    small.save(folder / "grid.mat")
    data = (folder / "grid.mat").read_bytes() + stored
    (folder / "grid.mat").write_bytes(data)
    assert_same(opfpy.load(folder / "grid.mat").to_ppc(), small.to_ppc())
    return matfile.read(data)["v"]


def test_odd_variables_beside_a_mat_case(small, tmp_path):
    assert beside_a_case(small, tmp_path, variable(4, (1, 1), element(4, b""))) == " "
    assert beside_a_case(small, tmp_path, variable(4, (1, 1))) == " "
    assert beside_a_case(small, tmp_path, variable(6, (0, 2_000_000), element(9, b""))).shape == (
        0,
        2_000_000,
    )
    # MATLAB writes a logical sparse matrix with a byte an entry, under the tag of a double.
    places = element(5, struct.pack("<3i", 0, 1, 1)) + element(5, struct.pack("<3i", 0, 2, 3))
    logical = beside_a_case(small, tmp_path, variable(0x205, (2, 2), places, element(9, b"\1\1\1")))
    assert logical.toarray().tolist() == [[True, False], [True, True]]


def test_a_char_matrix_with_a_letter_of_two_units(small, tmp_path):
    names = ["a🔌b", "cdef", "🔋gh"]
    units = np.array([np.frombuffer(name.encode("utf-16-le"), "<u2") for name in names])
    stored = variable(4, units.shape, element(17, units.tobytes("F")))
    assert beside_a_case(small, tmp_path, stored).ravel().tolist() == names


def test_files_that_matlab_wrote_read_as_scipy_reads_them():
    path = Path(scipy.io.matlab.__file__).parent / "tests" / "data" / "logical_sparse.mat"
    if not path.exists():
        pytest.skip("this SciPy has no test data")
    with warnings.catch_warnings(action="ignore"):
        theirs = scipy.io.loadmat(path)["sp_log_5_4"]
    assert matfile.read(path.read_bytes())["sp_log_5_4"].toarray().tolist() == theirs.toarray().tolist()
