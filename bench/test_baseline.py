"""Against an earlier release. OPFPY_BASELINE is the path of a Python in which that is installed."""

import os
import sys
from contextlib import closing
from statistics import median

import pytest

from bench.docs import table
from bench.earlier import Timer
from bench.regions import region

BASELINE = os.environ.get("OPFPY_BASELINE")
TASKS = {"cold": "`solve`", "warm": "Warm `Model.solve`"}
ROUND_SECONDS = 0.2  # short, so that both releases meet the same state of the machine
ROUNDS, ROUNDS_OF_ONE_SOLVE = 15, 5

pytestmark = pytest.mark.skipif(not BASELINE, reason="OPFPY_BASELINE names no Python with an earlier release")


@region("performance.md", "baseline")
def baseline(figures):
    header = ["Call", "Case", "Earlier, ms", "Now, ms", "Earlier iterations", "Iterations now", "Ratio"]
    rows = [[TASKS[task], label, *row.values()] for (task, label), row in figures.items()]
    return table(header, rows, text_columns=2)


def compare(case, task, smoke):
    with (
        closing(Timer(BASELINE, case.name, task, inherit_path=False)) as earlier,
        closing(Timer(sys.executable, case.name, task)) as present,
    ):
        solves = max(round(ROUND_SECONDS / earlier.run(1)["seconds"]), 1)
        rounds = 1 if smoke else ROUNDS if solves > 1 else ROUNDS_OF_ONE_SOLVE
        pairs = [(earlier.run(solves), present.run(solves)) for _ in range(rounds)]
    old, new = pairs[-1]
    assert old["path"] != new["path"], "OPFPY_BASELINE has this very opfpy"
    assert new["objective"] == pytest.approx(old["objective"], rel=2e-4)
    baseline.figures[task, case.label] = {
        "earlier": 1e3 * median(old["seconds"] for old, _ in pairs),
        "now": 1e3 * median(new["seconds"] for _, new in pairs),
        "earlier iterations": old["iterations"],
        "iterations": new["iterations"],
        "ratio": median(old["seconds"] / new["seconds"] for old, new in pairs),
    }


@pytest.mark.cases("14_ieee", "118_ieee", "2869_pegase", "19402_goc")
def test_solve(case, pytestconfig):
    compare(case, "cold", pytestconfig.getoption("--smoke"))


@pytest.mark.cases("118_ieee")
def test_warm_model(case, pytestconfig):
    compare(case, "warm", pytestconfig.getoption("--smoke"))
