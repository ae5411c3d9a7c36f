"""The tables and the page of a screening, a SCOPF, a batch and a series."""

import pickle
from collections import Counter
from functools import cache

import pandas as pd
import pytest

import opfpy
from opfpy.results.report import page
from opfpy.results.report.exports import TABLE_NAMES

pytestmark = pytest.mark.filterwarnings("error")
MARKUP = "<script>$x_{$"
SCALES = 0.6, 1.2, 1.0, 1.3

STUDIES = {
    "screening": lambda: opfpy.screen(opfpy.solve("ieee30")),
    "dc screening": lambda: opfpy.screen("ieee30", model="dc"),
    "secure screening": lambda: opfpy.screen(opfpy.solve("ieee14", model="dc"), [("branch", 5)], model="dc"),
    "diverged screening": lambda: opfpy.screen("ieee14", [("branch", 5)], load_scale=20),
    "empty screening": lambda: opfpy.screen("ieee14", []),
    "scopf": lambda: opfpy.solve("ieee30", model="dc", contingencies="n-1", soft={"flow": 100}, corrective=1),
    "no scopf": lambda: opfpy.solve("ieee14", contingencies=[("branch", 5), ("branch", 13), ("branch", 0)]),
    "batch": lambda: opfpy.solve_many(
        [*(opfpy.Scenario("ieee30", scale=scale, name=MARKUP) for scale in SCALES), "missing.m", "ieee14"]
    ),
    "failed batch": lambda: opfpy.solve_many(["missing.m"]),
    "empty batch": lambda: opfpy.solve_many([]),
    "series": lambda: opfpy.solve_series("ieee30", {"scale": SCALES}),
}
study = cache(lambda kind: STUDIES[kind]())


@pytest.mark.parametrize("kind", STUDIES)
def test_every_study_has_frames_files_and_a_page(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "pictures", lambda *_: "")
    found, frames = study(kind), study(kind).to_pandas()
    found.to_csv(tmp_path)
    assert {file.stem for file in tmp_path.iterdir()} == set(frames) <= set(TABLE_NAMES)
    for name, frame in frames.items():
        assert len(pd.read_csv(tmp_path / f"{name}.csv")) == len(frame)
    found.report(tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text("utf-8")
    assert "<h1>" in text and "<script" not in text and ">nan" not in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "count"), [("screening", 3), ("secure screening", 1), ("diverged screening", 0), ("batch", 2)]
)
def test_the_pictures_of_a_page(kind, count, tmp_path):
    study(kind).report(tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text("utf-8").count("<img") == count


@pytest.mark.parametrize("kind", ["screening", "dc screening"])
def test_a_screening_s_tables_hold_what_its_outages_do(kind):
    outcomes, frames = study(kind), study(kind).to_pandas()
    outages, violations, limits = (frames[name] for name in ("contingencies", "violations", "limits"))
    assert outages.contingency.tolist() == [each.position for each in outcomes]
    assert outages["limits"].tolist() == [len(each.violations) for each in outcomes]
    assert outages.worst_label.tolist() == [
        each.violations[0].label if each.violations else "" for each in outcomes
    ]
    every = [limit for each in outcomes for limit in each.violations]
    expected = {(each.contingency, each.outage, each.label, each.quantity): each.value for each in every}
    keys = violations[["contingency", "outage", "label", "quantity"]].itertuples(index=False, name=None)
    assert dict(zip(keys, violations.value, strict=True)) == pytest.approx(expected)
    per_unit = violations.amount / violations.unit.map({"p.u.": 1, "degrees": 57.29577951308232}).fillna(100)
    assert per_unit.round(9).is_monotonic_decreasing
    times = Counter(key[1:] for key in {(each.contingency, each.label, each.limit) for each in every})
    assert dict(zip(zip(limits.label, limits.limit, strict=True), limits.times, strict=True)) == times
    assert limits.amount[0] == pytest.approx(violations.amount[0])


def test_the_worst_outage_is_that_of_a_power_flow_without_it():
    net = opfpy.load("ieee30")
    worst = study("dc screening").to_pandas()["violations"].query("element == 'branch'").iloc[0]
    net.branch.status[worst.contingency] = 0
    assert abs(opfpy.power_flow(net, model="dc").branch.pf[worst["index"]]) == pytest.approx(worst.value)


def test_a_screening_keeps_its_own_network_and_can_be_pickled():
    net = opfpy.load("ieee14")
    outcomes = opfpy.screen(net, [("branch", 0)], load_scale=1.1)
    net.bus.pd, net.bus.qd = 1.1 * net.bus.pd, 1.1 * net.bus.qd
    assert outcomes[0].severity == opfpy.screen(net, [("branch", 0)])[0].severity
    net.branch.from_bus[0] = 3
    assert "worst outage: branch 1-2" in pickle.loads(pickle.dumps(outcomes)).summary()


def test_a_scopf_ranks_its_contingencies():
    result, table = study("scopf"), study("scopf").to_pandas()["contingencies"]
    assert sorted(table.contingency) == list(range(len(result.security.contingencies)))
    assert table.status[:3].tolist() == ["unsurvivable", "unsurvivable", "violated"]
    assert table.contingency[2] == result.violations[0].contingency
    for status in "unsurvivable", "violated", "islanding":
        assert sorted(table.contingency[table.status == status]) == getattr(result.security, status)
    assert table.status.iloc[-1] == "secure"
    table = study("no scopf").to_pandas()["contingencies"]
    assert (
        table.status.tolist() == ["unsurvivable", "islanding", "unsolved"] and table.outage[0] == "branch 1-2"
    )


def test_a_batch_is_still_a_list():
    batch = study("batch")
    assert isinstance(batch, list) and batch == list(batch) and repr(batch) == repr(list(batch))
    assert (batch + batch[:1])[-1] is batch[0]
    assert pickle.loads(pickle.dumps(opfpy.Batch(batch[:2]))).summary().endswith("1 optimal, 1 infeasible")


def test_a_batch_s_tables_and_page(tmp_path, monkeypatch):
    batch, frames = study("batch"), study("batch").to_pandas()
    scenarios = frames["scenarios"]
    assert scenarios.status.tolist() == [result.status for result in batch]
    assert (scenarios.objective[2], scenarios.lmp_max[2]) == (batch[2].objective, batch[2].bus.lam_p.max())
    assert scenarios.load[2] == pytest.approx(283.4) and scenarios.objective.isna().sum() == 3
    assert frames["violations"].scenario[0] == 3 and scenarios.bottleneck[1].startswith("branch 1-2")
    # Bus 1 of ieee14 is not bus 1 of ieee30.
    assert sorted(frames["limits"].query("label == 'bus 1' and state == 'binding'").times) == [1, 2]
    monkeypatch.setattr(page, "pictures", lambda *_: "")
    batch.report(tmp_path / "page.html")
    listed = (tmp_path / "page.html").read_text("utf-8").partition("<tbody>")[2]
    assert sorted(range(6), key=lambda k: listed.index(f"(#{k})")) == [4, 3, 1, 2, 0, 5]


def test_a_series_counts_the_periods_of_each_limit():
    series, frames = study("series"), study("series").to_pandas()
    assert frames["violations"].period[0] == 3
    worst, line = frames["limits"].iloc[0], frames["limits"].query("state == 'binding'").iloc[0]
    assert (worst.state, worst.times, worst.worst_in) == ("violated", 2, "period 3")
    assert (line.label, line.times, line.multiplier) == ("branch 1-2", 1, series[2].branch.mu_sf[0])
    binding = frames["limits"].query("state == 'binding'").set_index(["label", "limit"]).sort_index()
    each = frames["binding"].groupby(["label", "limit"])
    assert binding.times.tolist() == each.period.nunique().tolist() and binding.times.max() > 1
    assert binding.multiplier.tolist() == each.multiplier.max().tolist()
