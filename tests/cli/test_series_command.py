import json

import pytest

import opfpy
from opfpy.cli import main


@pytest.fixture
def day(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "day.csv").write_text("time,scale\n2024-01-01 00:00,0.7\n2024-01-01 00:30,0.8\n")
    return "series", "ieee30", "day.csv", "--hours", "0.5", "-q"


def test_ramps_storage_and_outputs(day, capsys, tmp_path):
    unit = "bus=5,power=10,energy=40,charge_efficiency=0.9"
    assert main([*day, "--ramp", "0=0.1", "--storage", unit, "--json", "--csv", "out", "-o", "day.mat"]) == 0
    record, units = json.loads(capsys.readouterr().out), [opfpy.Storage(5, 10, 40, charge_efficiency=0.9)]
    expected = opfpy.solve_series("ieee30", "day.csv", hours=0.5, ramp={0: 0.1}, storage=units)
    assert (record["format"], record["total"]) == ("opfpy-series", expected.total)
    assert record["periods"][1]["label"] == "2024-01-01 00:30:00"
    assert opfpy.load_series("day.mat").total == expected.total and (tmp_path / "out" / "gen.csv").exists()


def test_an_infeasible_series_ends_with_status_1(day, capsys):
    assert main([*day, "--ramp", "0.01", "--model", "dc"]) == 1
    assert "in period 1" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--storage", "bus=5,power=1"], "give bus, power and energy"),
        (["--storage", "5"], "--storage takes case"),
        (["--ramp", "fast"], "--ramp takes a share"),
        (["--report", "day.csv"], "would overwrite the profiles"),
    ],
)
def test_bad_input_is_named(day, capsys, words, cause):
    assert main([*day, *words]) == 2
    assert cause in capsys.readouterr().err
