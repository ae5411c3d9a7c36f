"""What a second worker gains in a batch, and what one outage costs a screening."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import opfpy
from bench.docs import table
from bench.regions import median_time, ratio, region

SCENARIOS = {118: 1000, 1354: 100}  # by the number of buses
WORKERS = {
    "One thread": partial(ThreadPoolExecutor, 1),
    "Two threads": partial(ThreadPoolExecutor, 2),
    "Two processes": partial(ProcessPoolExecutor, 2),
}


@region("batches.md", "threads")
def scaling(figures):
    rows = [
        [label, workers, seconds, ratio(row.get("One thread"), seconds)]
        for label, row in figures.items()
        for workers, seconds in row.items()
    ]
    return table(["Case", "Workers", "Seconds", "Speed-up"], rows, 2)


@pytest.mark.cases("118_ieee", "1354_pegase")
@pytest.mark.parametrize("workers", WORKERS)
def test_scenarios(benchmark, pytestconfig, case, net, workers):
    count = 4 if pytestconfig.getoption("--smoke") else SCENARIOS[case.buses]
    factors = np.random.default_rng(0).uniform(0.97, 1.0, (count, len(net.bus)))
    scenarios = [opfpy.Scenario(net, pd=net.bus.pd * each, qd=net.bus.qd * each) for each in factors]

    def run():
        with WORKERS[workers]() as executor:
            assert all(result.success for result in opfpy.solve_many(scenarios, executor))

    scaling.figures[case.label][workers] = median_time(benchmark, run, rounds=3, warm_up=False)


@region("power-flow.md", "screening")
def screening(figures):
    header = ["Case", "Outages", "ms each", "ms for a PYPOWER power flow", "Ratio"]
    rows = [
        [label, *map(row.get, ("outages", "ours", "peer")), ratio(row.get("peer"), row.get("ours"))]
        for label, row in figures.items()
    ]
    return table(header, rows)


@pytest.mark.cases("500_goc", "1354_pegase")
def test_screening(benchmark, case, net):
    optimum = opfpy.solve(net)
    outcomes = opfpy.screen(optimum, threads=1)
    solved = len(outcomes) - outcomes.counts["islanding"]
    seconds = median_time(benchmark, lambda: opfpy.screen(optimum, threads=1), rounds=3, warm_up=False)
    screening.figures[case.label] |= {"outages": solved, "ours": 1e3 * seconds / solved}


@pytest.mark.cases("500_goc", "1354_pegase")
def test_pypower_outage(benchmark, case, net):
    """The outage of median severity, from the same solved point."""
    pypower = pytest.importorskip("pypower.api")
    optimum = opfpy.solve(net)
    outcomes = opfpy.screen(optimum, [("branch", row) for row in range(100)])
    solved = [each for each in outcomes if each.status in ("secure", "violated")]
    optimum.branch.status[solved[len(solved) // 2].position] = 0
    ppc, options = optimum.to_ppc(), pypower.ppoption(VERBOSE=0, OUT_ALL=0)
    assert pypower.runpf(ppc, options)[1]
    screening.figures[case.label]["peer"] = 1e3 * median_time(benchmark, lambda: pypower.runpf(ppc, options))
