"""The SCOPF, warm starts, and the time that a diagnosis takes."""

import tracemalloc

import numpy as np
import pytest

import opfpy
from bench.docs import table
from bench.regions import median_time, ratio, region
from opfpy.powerflow.islands import splits_grid

SOFT = {"flow": 1e3, "voltage": 1e5, "reactive": 1e3}
COUNTS = 10, 100
KINDS = "diagnosis", "ordinary"
ITERATIONS = 10  # of the secure problem, where one is timed
# MATPOWER 8.1 fails on these, and Ipopt reports local infeasibility from two starts.
INFEASIBLE = "case10ba", "case16ci", "case17me", "case28da", "case85", "case118zh"


@region("security.md", "security")
def security(figures):
    def rows(part):
        return [[label, *row.values()] for (kind, label), row in figures.items() if kind == part]

    growth = rows("growth")
    if len(growth) == len(COUNTS):
        growth.append(["Ratio", *map(ratio, growth[1][1:], growth[0][1:])])
    n_1 = ["Contingencies", "Enforced", "Islanding", "Unsurvivable", "Violated", "Iterations", "Seconds"]
    parts = [
        (
            "Explicit branch contingencies on case_ACTIVSg500, with soft limits and `screening=False`:",
            ["Contingencies", "Seconds an iteration", "Peak of allocated memory, MB"],
            growth,
        ),
        ("Preventive N-1 with soft limits, confirmed by a complete screening:", ["Case", *n_1], rows("n-1")),
    ]
    shown = [f"{title}\n\n{table(header, body)}" for title, header, body in parts if body]
    return "\n\n".join(shown)


@pytest.mark.parametrize("count", COUNTS)
def test_growth(benchmark, count):
    net = opfpy.load("case_ACTIVSg500")
    outages = [(("branch", row),) for row in np.flatnonzero(net.branch.status).tolist()]
    whole = np.flatnonzero(~splits_grid(net, outages))
    chosen = [outages[k] for k in whole[np.linspace(0, len(whole) - 1, count).astype(int)]]
    options = {"soft": SOFT, "threads": 1}
    base = opfpy.solve(net, **options).iterations
    options |= {"contingencies": chosen, "screening": False, "max_iter": base + ITERATIONS}
    results = []
    benchmark.pedantic(lambda: results.append(opfpy.solve(net, **options)), rounds=3)
    assert all(len(result.security.enforced) == count for result in results)
    seconds = np.median([np.diff(result.history.seconds[base:]) for result in results])
    tracemalloc.start()
    opfpy.solve(net, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    security.figures["growth", count] = {"seconds": float(seconds), "peak": peak / 1e6}


@pytest.mark.parametrize("name", ["case118", "case_ACTIVSg500"])
def test_n_1(benchmark, name):
    result = benchmark.pedantic(opfpy.solve, (opfpy.load(name),), {"contingencies": "n-1", "soft": SOFT})
    assert result.success
    found, screened = result.security, opfpy.screen(result, "n-1", tol=1e-4)
    assert {each.position for each in screened if each.status == "islanding"} == set(found.islanding)
    insecure = {each.position for each in screened if each.status in ("violated", "diverged")}
    assert insecure <= {*found.violated, *found.unsurvivable}
    lists = "contingencies", "enforced", "islanding", "unsurvivable", "violated"
    security.figures["n-1", name] = {field: len(getattr(found, field)) for field in lists} | {
        "iterations": result.iterations,
        "seconds": result.seconds,
    }


@region("warm-starts.md", "warm")
def warm_starts(figures):
    return table(
        ["Case", "Cold", "Warm", "Ratio"], [[label, *row.values()] for label, row in figures.items()]
    )


@pytest.mark.cases("118_ieee", "1354_pegase", "2869_pegase")
def test_warm_start(benchmark, case, net):
    earlier, cold = opfpy.solve(net), opfpy.solve(net, load_scale=1.01)
    warm = benchmark.pedantic(opfpy.solve, (net,), {"load_scale": 1.01, "start": earlier})
    assert cold.success and warm.success
    assert warm.objective == pytest.approx(cold.objective, rel=1e-5)
    counts = {"cold": cold.iterations, "warm": warm.iterations}
    warm_starts.figures[case.label] = counts | {"ratio": warm.iterations / cold.iterations}


@region("infeasibility.md", "diagnosis")
def diagnosis(figures):
    header = ["Case", "Limits named", "Diagnosis, ms", "Ordinary solve, ms", "Ratio"]
    rows = [
        [label, *map(row.get, ("limits", *KINDS)), ratio(*map(row.get, KINDS))]
        for label, row in figures.items()
    ]
    return table(header, rows)


def time_diagnosis(benchmark, kind, label, net, load_scale=1.0):
    found = opfpy.solve(net, load_scale=load_scale).diagnosis
    assert opfpy.solve(found.relaxed).success
    timed, scale = (
        (net, load_scale) if kind == "diagnosis" else (found.relaxed if load_scale == 1 else net, 1)
    )
    seconds = median_time(benchmark, lambda: opfpy.solve(timed, load_scale=scale, threads=1))
    diagnosis.figures[label] |= {kind: 1e3 * seconds, "limits": len(found.violations)}


@pytest.mark.cases("118_ieee", "1354_pegase")
@pytest.mark.parametrize("kind", KINDS)
def test_overloaded(benchmark, case, net, kind):
    time_diagnosis(benchmark, kind, f"{case.label}, load × 1.6", net, 1.6)


@pytest.mark.parametrize("name", INFEASIBLE)
@pytest.mark.parametrize("kind", KINDS)
def test_infeasible(benchmark, name, kind):
    time_diagnosis(benchmark, kind, name, opfpy.load(name))
