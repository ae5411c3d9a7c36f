"""N-1 on large grids: the screening against its peers, and the SCOPF by rows.

OPFPY_BASELINE may name a Python that imports an earlier opfpy, which is then timed too.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import opfpy
from bench.docs import table
from bench.process import megabytes
from bench.regions import median_time, ratio, region
from opfcore.screening.outage_solver import OutageSolver
from opfpy.powerflow.analysis import Analysis
from opfpy.powerflow.contingencies import parse_contingencies
from opfpy.powerflow.outage_list import OutageList
from opfpy.problems.options import ProblemOptions

SOFT = {"flow": 1e3, "voltage": 1e5, "reactive": 1e3}
REAL = {"contingency_penalty": "worst", "q_limits": True, "participation": "pmax", "soft": SOFT}
# With the outage of every branch, found by opfpy's first release with a copy of the grid for each state.
OPTIMA = {
    "case39": 1118209.9,
    "case57": 62503866.0,
    "case118": 155841.95,
    "pglib_opf_case118_ieee": 1140805.6,
    "case_ACTIVSg500": 896140.66,
}
AGAINST_BASELINE = "case118", "case_ACTIVSg500"
CHECKED = 50  # of the worst outages, and as many at random
_TIMED = """
import opfpy, time
assert opfpy.__file__ != {present!r}, "OPFPY_BASELINE has this very opfpy"
net = opfpy.load({name!r})
listed = [("branch", row) for row in range(len(net.branch))]
began = time.perf_counter()
opfpy.{call}
print(time.perf_counter() - began)
"""


def all_branches(net):
    return [("branch", row) for row in range(len(net.branch))]


def baseline_seconds(name, call):
    if python := os.environ.get("OPFPY_BASELINE"):
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        script = _TIMED.format(name=name, call=call, present=opfpy.__file__)
        return float(subprocess.check_output([python, "-c", script], env=environment))
    return None


@region("power-flow.md", "screening-peers")
def screening(figures):
    header = ["Case", "Power flows", "ms each", "lightsim2grid, ms", "Ratio", "First release, ms", "Ratio"]
    rows = [
        [name, row["count"], row["own"]]
        + [cell for peer in ("lightsim", "baseline") for cell in (row[peer], ratio(row[peer], row["own"]))]
        for name, row in figures.items()
    ]
    return table(header, rows)


def lightsim_flows(net):
    """Seconds, and the voltages after each branch outage. It numbers lines first, and then transformers."""
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_matpower

    grid = init_from_matpower(net.to_ppc())
    start = np.ones(grid.total_bus(), dtype=complex)
    start[: len(net.bus)] = net.bus.vm * np.exp(1j * np.radians(net.bus.va))
    began = time.perf_counter()
    start = grid.ac_pf(start, 30, 1e-8)
    analysis = ContingencyAnalysisCPP(grid)
    algorithms = [name for name in analysis.available_algorithm_names() if name == "NRSing_KLU"]
    for name in algorithms:  # its fastest Newton method
        analysis.change_algorithm(name)
    analysis.add_all_n1()
    analysis.compute(start, 30, 1e-8)
    analysis.compute_power_flows()
    seconds, voltages = time.perf_counter() - began, np.empty((len(net.branch), len(net.bus)), dtype=complex)
    is_transformer = (net.branch.tap != 0) | (net.branch.shift != 0)
    assert algorithms and len(grid.get_trafos()) == is_transformer.sum()
    voltages[np.argsort(is_transformer, kind="stable")] = analysis.get_voltages()[:, : len(net.bus)]
    return seconds, voltages


@pytest.mark.parametrize("name", ["case1354pegase", "case_ACTIVSg2000"])
def test_screening(benchmark, name):
    net, options = opfpy.load(name), ProblemOptions()
    listed = all_branches(net)
    seconds = median_time(benchmark, lambda: opfpy.screen(net, listed, threads=1), rounds=3, warm_up=False)
    peer_seconds, peer_voltages = lightsim_flows(net)

    outages = OutageList(net, parse_contingencies(net, listed), options, after_opf=False)
    solver = OutageSolver(Analysis(net, None, outages, options, 1e-6).point)
    studied, compared = np.flatnonzero(~outages.islanding), 0
    for batch in np.array_split(studied, len(studied) // 8 + 1):
        states = solver.solve(outages.changes.take(batch))
        both = states.settled & (np.abs(peer_voltages[batch]).min(axis=1) > 0)
        assert np.abs(states.voltage - peer_voltages[batch])[both].max(initial=0) < 1e-6
        compared += both.sum()
    assert compared > 0.99 * len(studied)
    times = {"own": seconds, "lightsim": peer_seconds}
    times["baseline"] = baseline_seconds(name, "screen(net, listed, threads=1)")
    screening.figures[name] = {"count": len(studied)} | {
        key: value and 1e3 * value / len(studied) for key, value in times.items()
    }


@region("security.md", "all-branches")
def against_copies(figures):
    header = ["Case", "Over the optimum of copies, %", "Seconds", "First release, seconds", "Ratio"]
    rows = [[name, *row.values(), ratio(row["baseline"], row["seconds"])] for name, row in figures.items()]
    return table(header, rows)


@pytest.mark.parametrize("name", OPTIMA)
def test_all_branches(benchmark, name):
    net = opfpy.load(name)
    options = {"contingencies": all_branches(net), "soft": SOFT, "threads": 1}
    result = benchmark.pedantic(opfpy.solve, (net,), options)
    assert result.success and result.objective == pytest.approx(OPTIMA[name], rel=1e-3)
    call = f"solve(net, contingencies=listed, soft={SOFT}, threads=1)"
    against_copies.figures[name] = {
        "gap": 100 * (result.objective / OPTIMA[name] - 1),
        "seconds": benchmark.stats.stats.median,
        "baseline": baseline_seconds(name, call) if name in AGAINST_BASELINE else None,
    }


@region("security.md", "real-grids")
def real_grids(figures):
    header = ["Case", "Contingencies", "Threads", "With rows", "Violated", "Objective, $/h", "Seconds"]
    header += ["Peak MB", "Unreported excess, p.u."]
    return table(header, [[name, *row.values()] for name, row in figures.items()])


def unreported_excess(result):
    """The most by which lightsim2grid finds a limit exceeded beyond what the result reports."""
    from support.outside_flows import by_lightsim2grid, excesses, reported_excesses

    security, reported = result.security, reported_excesses(result)
    worst = sorted({*security.violated, *security.enforced}, key=lambda k: -sum(reported.get(k, {}).values()))
    others = np.setdiff1d(np.arange(len(security.contingencies)), worst[:CHECKED])
    positions = worst[:CHECKED] + np.random.default_rng(0).choice(others, CHECKED, replace=False).tolist()
    beyond = [
        amount - reported.get(position, {}).get(limit, 0)
        for position in positions
        for limit, amount in excesses(result, security.contingencies[position], by_lightsim2grid).items()
    ]
    return max(0.0, *beyond)


@pytest.mark.parametrize(("name", "threads"), [("ACTIVSg2000", 1), ("ACTIVSg10k", 2)])
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_real_grid(benchmark, monkeypatch, name, threads):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "tests")
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak of earlier benchmarks
    options = {"contingencies": f"contab_{name}", "threads": threads, "verbose": True, **REAL}
    result = benchmark.pedantic(opfpy.solve, (opfpy.load(f"case_{name}"),), options)
    security, seconds, peak = result.security, benchmark.stats.stats.median, megabytes("VmHWM")
    print(f"{result.status}: {result.objective:.0f} $/h, {seconds:.0f} s, {peak:.0f} MB")
    assert result.success and not security.islanding and not security.unsurvivable, result.message
    unreported = unreported_excess(result)
    assert unreported <= 1e-4 and peak < 4000
    counts = len(security.contingencies), threads, len(security.enforced), len(security.violated)
    row = *counts, round(result.objective), seconds, peak, f"{unreported:.0e}"
    real_grids.figures[f"case_{name}"] = dict(enumerate(row))


@region("security.md", "secure-prices")
def prices(figures):
    header = ["Bus", "LMP, $/MWh", "By a perturbed load"]
    return table(header, [[bus, *row.values()] for bus, row in figures.items()])


def test_prices(benchmark):
    options, step = {"contingencies": "n-1", **REAL}, 0.5
    result = benchmark.pedantic(opfpy.solve, ("case14",), options)
    for row in 3, 8, 13:
        objectives = []
        for change in -step, step:
            net = opfpy.load("case14")
            net.bus.pd[row] += change
            objectives.append(opfpy.solve(net, **options).objective)
        price, slope = float(result.bus.lam_p[row]), (objectives[1] - objectives[0]) / (2 * step)
        assert price == pytest.approx(slope, rel=0.005)
        prices.figures[int(result.bus.id[row])] = {"price": f"{price:.2f}", "slope": f"{slope:.2f}"}
