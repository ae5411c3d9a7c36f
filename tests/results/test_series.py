"""A series saved, exported and shown."""

import json

import numpy as np
import pandas as pd
import pytest

import opfpy
from opfpy import CaseError

TIMES = pd.date_range("2024-03-31", periods=3, freq="h", tz="Europe/Berlin")  # the clock changes


@pytest.fixture(scope="module")
def coupled():
    profiles = pd.DataFrame({"scale": [0.7, 1.0, 0.9]}, TIMES)
    return opfpy.solve_series("ieee30", profiles, ramp=0.2, storage=[opfpy.Storage(5, 19, 75)])


@pytest.fixture(scope="module")
def partly_infeasible():
    return opfpy.solve_series("ieee14", pd.DataFrame({"scale": [1, 2]}, TIMES[:2].tz_localize(None)))


@pytest.mark.parametrize("suffix", [".mat", ".json"])
@pytest.mark.parametrize("name", ["coupled", "partly_infeasible"])
def test_a_saved_series_comes_back_whole(request, name, suffix, tmp_path):
    series, path = request.getfixturevalue(name), tmp_path / f"day{suffix}"
    series.save(path)
    again = opfpy.load_series(path)
    assert again.summary() == series.summary() and again[1].summary() == series[1].summary()
    assert list(again.index) == list(series.index) and again.binding == series.binding
    for table in "bus", "gen", "branch", "storage":
        for column in getattr(series, table):
            np.testing.assert_array_equal(getattr(again, table)[column], getattr(series, table)[column])
    assert np.array_equal(opfpy.load(path).bus.pd, series.network.bus.pd)


def test_another_file_is_refused(coupled, tmp_path):
    path = tmp_path / "day.json"
    coupled.save(path)
    with pytest.raises(CaseError, match="load_series reads"):
        opfpy.load_result(path)
    text = json.dumps(json.loads(path.read_text()))
    for old, new, cause in (
        ('"series": {"version": 1', '"series": {"version": 2', "not 2"),
        ('"lam_p"', '"x"', "damaged"),
    ):
        path.write_text(text.replace(old, new))
        with pytest.raises(CaseError, match=cause):
            opfpy.load_series(path)
    coupled[0].save(path)
    with pytest.raises(CaseError, match="load_result reads"):
        opfpy.load_series(path)


def test_the_tables_keep_the_times(coupled, tmp_path):
    frames = coupled.to_pandas()
    assert frames["gen"].index.equals(TIMES) and frames["periods"].objective.sum() == coupled.total
    assert np.array_equal(frames["bus"]["lam_p"][30], coupled.bus.lam_p[:, -1])
    coupled.to_csv(tmp_path)
    assert {file.stem for file in tmp_path.iterdir()} == set(frames)
    stored = pd.read_csv(tmp_path / "storage.csv", index_col=0)
    assert pd.to_datetime(stored.index, utc=True).equals(TIMES.tz_convert("UTC"))
    assert stored.energy_0.to_numpy() == pytest.approx(coupled.storage.energy[:, 0])


def test_the_summary_names_the_period_and_its_time(partly_infeasible):
    violated = partly_infeasible.summary().partition("Violated limits")[2].partition("Binding limits")[0]
    assert "period 1 (2024-03-31 01:00:00)" in violated and "period 0" not in violated
    assert repr(partly_infeasible) == "<Series ieee14: 2 periods, 1 optimal>"
    with pytest.raises(IndexError, match="no period 2"):
        partly_infeasible[2]


@pytest.mark.slow
def test_the_plots_and_the_page(coupled, partly_infeasible, tmp_path):
    from matplotlib.figure import Figure

    axes = Figure().add_subplot()
    coupled.plot("storage", ax=axes)
    assert axes.lines[0].get_ydata() == pytest.approx([37.5, *coupled.storage.energy[:, 0]])
    with pytest.raises(ValueError, match="no storage to plot"):
        partly_infeasible.plot("storage")
    partly_infeasible.report(tmp_path / "day.html")
    page = (tmp_path / "day.html").read_text(encoding="utf-8")
    assert page.count("<img") == 4 and "Violated limits" in page
