"""Whole solves on one thread, from a loaded network to a result: against Ipopt, POUNCE, NumPy and PYPOWER."""

import os
import time
from functools import partial
from statistics import geometric_mean, median
from typing import NamedTuple

import pytest
from pypower.api import opf, ppoption

import opfpy
from bench.docs import DOCS, cell, table
from bench.ipopt import IpoptOPF, PounceOPF
from bench.regions import ratio, region

CASES = (
    "300_ieee", "1354_pegase", "2000_goc", "2869_pegase", "3120sp_k", "4917_goc", "6470_rte", "9241_pegase",
)  # fmt: skip
PYPOWER_CASES = "14_ieee", "57_ieee", "118_ieee", "300_ieee", "1354_pegase"
NAMES = {
    "compiled": "opfpy",
    "ipopt": "Ipopt",
    "ipopt-amd": "Ipopt with AMD",
    "pounce": "POUNCE",
    "pypower": "PYPOWER",
    "numpy": 'opfpy, kernels="numpy"',
}
os.environ["RAYON_NUM_THREADS"] = "1"  # POUNCE's
MODELS = {"ipopt": IpoptOPF, "ipopt-amd": partial(IpoptOPF, mumps_pivot_order=0), "pounce": PounceOPF}
TABLES = ["ipopt", "ipopt-amd", "pounce"], ["pypower"], ["numpy"]


class Run(NamedTuple):
    seconds: float | None  # None if it did not reach the optimum
    iterations: int

    def __str__(self):
        return f"{cell(self.seconds or 'fails')} ({self.iterations})"


def plot(figures):
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots(subplot_kw={"xscale": "log", "yscale": "log"})
    for solver in NAMES:
        points = sorted(
            (case.buses, row[solver].seconds)
            for case, row in figures.items()
            if solver in row and row[solver].seconds
        )
        axes.plot(*zip(*points, strict=True), "o-", markersize=4, label=NAMES[solver])
    axes.set(xlabel="Buses", ylabel="Seconds on one thread")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter("{x:,g}")
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "opfpy"}):
        figure.savefig(DOCS / "speed.svg", metadata={"Date": None, "Creator": None})


def against(figures, peers):
    """A row a case that they were given, and the geometric mean over those that each solved."""
    rows = {case.label: row for case, row in figures.items() if peers[0] in row}
    header, lines, means = ["Case", "opfpy, s (iterations)"], [], ["Geometric mean", ""]
    for peer in peers:
        header += [f"{NAMES[peer]}, s", "Ratio"]
        ratios = [row[peer].seconds / row["compiled"].seconds for row in rows.values() if row[peer].seconds]
        means += ["", geometric_mean(ratios) if ratios else None]
    for label, row in rows.items():
        ours = row["compiled"]
        others = [each for peer in peers for each in (row[peer], ratio(row[peer].seconds, ours.seconds))]
        lines.append([label, ours, *others])
    return table(header, [*lines, means])


@region("performance.md", "solves", draw=plot)
def solves(figures):
    picture = "![Time of a solve against the size of the grid](speed.svg)"
    return "\n\n".join([picture, *(against(figures, peers) for peers in TABLES)])


def run_opfpy(case, net, kernels="compiled"):
    began = time.perf_counter()
    result = opfpy.solve(net, kernels=kernels, threads=1)
    seconds = time.perf_counter() - began
    assert result.success and result.objective == pytest.approx(case.objective, rel=2e-4)
    return Run(seconds, result.iterations)


def run_peer(case, net, peer):
    if peer == "numpy":
        return min(run_opfpy(case, net, "numpy") for _ in range(2))
    if peer == "pypower":
        ppc, began = net.to_ppc(), time.perf_counter()
        solved = opf(ppc, ppoption(VERBOSE=0, OUT_ALL=0))
        seconds, iterations = time.perf_counter() - began, solved["raw"]["output"]["iterations"]
        return Run(seconds if solved["success"] and case.is_reached(solved["f"]) else None, iterations)
    answer = MODELS[peer](net.to_ppc()).solve()
    is_solved = answer.success and answer.objective == pytest.approx(case.objective, rel=2e-4)
    assert is_solved or peer == "pounce"
    return Run(answer.seconds if is_solved else None, answer.iterations)


@pytest.mark.cases(*dict.fromkeys(PYPOWER_CASES + CASES))
def test_solves(benchmark, case, net, pytestconfig):
    """opfpy runs before and after each peer, since the speed of a shared machine drifts."""
    on_all = case.label in CASES or pytestconfig.getoption("--smoke")
    peers = [
        peer
        for peer in NAMES
        if peer != "compiled" and (case.label in PYPOWER_CASES if peer == "pypower" else on_all)
    ]
    row, ours = solves.figures[case], []

    def take_turn():
        run_opfpy(case, net)  # fills the caches again
        ours.extend(run_opfpy(case, net) for _ in range(3))

    benchmark.pedantic(take_turn)
    for peer in peers:
        row[peer] = run_peer(case, net, peer)
        take_turn()
    row["compiled"] = Run(median(run.seconds for run in ours), ours[0].iterations)
