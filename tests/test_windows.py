"""What Windows does differently, simulated."""

import io
import json
import os
import sys

import pytest

import opfpy
from opfpy import cli
from opfpy.formats import files


def refuse_replacing(monkeypatch, times):
    """As while another program has the file open."""
    replace, refusals = os.replace, iter(range(times))

    def busy(source, target):
        if next(refusals, None) is None:
            return replace(source, target)
        error = PermissionError(13, "Access is denied")
        error.winerror = 5
        raise error

    monkeypatch.setattr(os, "replace", busy)
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)


def test_a_file_that_is_open_for_a_moment_is_replaced(tmp_path, monkeypatch):
    refuse_replacing(monkeypatch, 3)
    files.write_atomic(tmp_path / "bus.csv", "new")
    assert (tmp_path / "bus.csv").read_text() == "new"


def test_a_file_that_stays_open_is_named_and_kept(tmp_path, monkeypatch):
    (tmp_path / "bus.csv").write_text("old")
    refuse_replacing(monkeypatch, 100)
    with pytest.raises(PermissionError, match=r"open in another program.*bus\.csv"):
        files.write_atomic(tmp_path / "bus.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_name_beyond_the_code_page_is_printed(small, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    opfpy.compat.runpf(small.to_ppc() | {"name": "Łódź"})
    assert "\\u0141ód\\u017a" in sys.stdout.buffer.getvalue().decode("cp1252")


def test_a_batch_expands_wildcards_itself(small, tmp_path, capsys):
    (folder := tmp_path / "peak [new]").mkdir()
    for name in "b", "a":
        small.save(folder / f"{name}.m")
    assert cli.main(["batch", str(folder / "*.m"), "--json", "--quiet"]) == 0
    assert [each["case"] for each in json.loads(capsys.readouterr().out)["results"]] == ["a", "b"]


def test_an_output_may_not_be_the_case_in_other_letters(small, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(os.path, "normcase", str.lower)
    assert cli.main(["solve", str(tmp_path / "small.m"), "-o", str(tmp_path / "SMALL.m")]) == 2
    assert "would overwrite the case" in capsys.readouterr().err


def test_a_folder_on_a_missing_drive_is_refused(monkeypatch):
    monkeypatch.setattr(os.path, "exists", lambda path: False)
    monkeypatch.setattr(cli.output, "open", lambda path, mode: open("", mode), raising=False)  # noqa: SIM115
    with pytest.raises(opfpy.CaseError, match="does not exist"):
        cli.output.check_writable("/results", folder=True)
