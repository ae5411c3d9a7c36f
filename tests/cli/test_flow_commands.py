"""opfpy pf, screen and batch."""

import json
import sys

import pytest

import opfpy
from opfpy.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_pf(run):
    status, out, _ = run("pf case118 --json -o flow.m")
    assert (status, json.loads(out)["objective"]) == (0, pytest.approx(132.863, abs=1e-3))
    assert opfpy.load_result("flow.m").method == "newton"
    assert "132.48" in run("pf case118 --q-limits")[1]
    assert run("pf case14 --load-scale 10")[0] == 1
    assert run("pf missing.m")[0] == 2


def test_screen_takes_a_saved_result(run):
    optimum = opfpy.solve("ieee14")
    optimum.save("optimum.json")
    status, out, err = run("screen optimum.json --json")
    record = json.loads(out)
    assert (status, record["status"], record["objective"]) == (0, "optimal", pytest.approx(optimum.losses))
    assert [each["severity"] for each in record["contingencies"]] == [
        each.severity for each in opfpy.screen(optimum)
    ]
    assert "25/25 outages" in err
    status, out, err = run("screen case9 --contingencies branch:0 branch:2+gen:2 --all -q")
    assert (status, err) == (0, "")
    assert "without branch 1-4: splits the grid" in out
    assert "without branch 5-6 and gen at bus 3" in out
    assert run("screen case9 --contingencies branch:99")[0] == 2


def test_batch_of_profiles(run, tmp_path):
    (tmp_path / "day.csv").write_text("name;scale\nnight;0,7\nnoon;1\n")
    status, out, err = run("batch ieee14 --profiles day.csv -o out --objective losses --json")
    record = json.loads(out)
    assert (status, record["status"], record["counts"]) == (0, "optimal", {"optimal": 2})
    assert record["results"][1]["objective"] == opfpy.solve("ieee14", objective="losses").objective
    assert "2/2 scenarios" in err
    assert run("batch ieee14 --profiles day.csv -o out --objective losses --json")[1] == out
    status, _, err = run("batch ieee14 --profiles day.csv -o out")
    assert status == 2
    assert "another value of the option objective" in err


def test_batch_of_files(run):
    status, out, _ = run("batch ieee14 missing.m")
    assert status == 1
    assert out.endswith("1 optimal, 1 failed\n")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("batch ieee14 day.csv", "--profiles day.csv"),
        ("batch ieee14 ieee30 --profiles day.csv", "one case"),
        ("batch ieee14 --profiles day.csv", "cannot read"),
        ("batch ieee14 --method newton", "unknown method"),
        ("batch ieee14 --scheduler 127.0.0.1:8786", "opfpy[dask]"),
    ],
)
def test_bad_batches(run, monkeypatch, line, cause):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert cause in err
