"""Whole solves on one thread, from a loaded network to a result: against Ipopt, POUNCE, NumPy and PYPOWER."""

import os
from statistics import geometric_mean

import pytest
from pypower.api import opf, ppoption

import opfpy
from bench.docs import DOCS, table
from bench.ipopt import IpoptOPF, PounceOPF
from bench.regions import median_time, ratio, region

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
IPOPT_OPTIONS = {"ipopt": {}, "ipopt-amd": {"mumps_pivot_order": 0}}


def measured(figures):
    """The solvers that this run included."""
    return [solver for solver in NAMES if any(solver in row for row in figures.values())]


def plot(figures):
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots(subplot_kw={"xscale": "log", "yscale": "log"})
    for solver in measured(figures):
        points = sorted((case.buses, row[solver]) for case, row in figures.items() if row.get(solver))
        axes.plot(*zip(*points, strict=True), "o-", markersize=4, label=NAMES[solver])
    axes.set(xlabel="Buses", ylabel="Seconds on one thread")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter("{x:,g}")
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "opfpy"}):
        figure.savefig(DOCS / "speed.svg", metadata={"Date": None, "Creator": None})


def against(figures, peer):
    """A row a case that the peer was given, and the geometric mean over those that it solved."""
    rows = [
        [
            case.label,
            row.get("compiled"),
            row.get("compiled iterations"),
            row[peer] or "fails",
            row[f"{peer} iterations"],
            ratio(row[peer], row.get("compiled")),
        ]
        for case, row in figures.items()
        if peer in row
    ]
    ratios = [row[-1] for row in rows if row[-1]]
    mean = ["Geometric mean", "", "", "", "", geometric_mean(ratios) if ratios else None]
    header = ["Case", "opfpy, s", "Iterations", f"{NAMES[peer]}, s", "Iterations", "Times as fast"]
    return table(header, [*rows, mean])


@region("performance.md", "solves", draw=plot)
def solves(figures):
    tables = [against(figures, peer) for peer in measured(figures) if peer != "compiled"]
    picture = "![Time of a solve against the size of the grid](speed.svg)"
    return "\n\n".join([picture, *tables])


def record(case, solver, seconds, iterations, objective):
    assert objective == pytest.approx(case.objective, rel=2e-4)
    solves.figures[case] |= {solver: seconds, f"{solver} iterations": iterations}


def time_opfpy(benchmark, case, net, kernels, rounds):
    results = []
    seconds = median_time(
        benchmark, lambda: results.append(opfpy.solve(net, kernels=kernels, threads=1)), rounds
    )
    assert results[-1].success
    record(case, kernels, seconds, results[-1].iterations, results[-1].objective)


@pytest.mark.cases(*dict.fromkeys(PYPOWER_CASES + CASES))
def test_compiled(benchmark, case, net):
    time_opfpy(benchmark, case, net, "compiled", rounds=7)


@pytest.mark.cases(*CASES)
def test_numpy(benchmark, case, net):
    time_opfpy(benchmark, case, net, "numpy", rounds=1)


@pytest.mark.cases(*CASES)
@pytest.mark.parametrize("peer", IPOPT_OPTIONS)
def test_ipopt(benchmark, case, net, peer):
    answer = benchmark.pedantic(IpoptOPF(net.to_ppc(), **IPOPT_OPTIONS[peer]).solve)
    assert answer.success
    record(case, peer, answer.seconds, answer.iterations, answer.objective)


@pytest.mark.cases(*CASES)
def test_pounce(benchmark, case, net):
    answer = benchmark.pedantic(PounceOPF(net.to_ppc()).solve)
    if answer.success and case.is_reached(answer.objective):
        record(case, "pounce", answer.seconds, answer.iterations, answer.objective)
    else:
        solves.figures[case] |= {"pounce": None, "pounce iterations": answer.iterations}


@pytest.mark.cases(*PYPOWER_CASES)
def test_pypower(benchmark, case, net):
    solved = benchmark.pedantic(opf, (net.to_ppc(), ppoption(VERBOSE=0, OUT_ALL=0)))
    iterations = solved["raw"]["output"]["iterations"]
    if solved["success"]:
        record(case, "pypower", benchmark.stats.stats.median, iterations, solved["f"])
    else:
        solves.figures[case] |= {"pypower": None, "pypower iterations": iterations}
