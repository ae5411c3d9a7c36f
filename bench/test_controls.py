"""What freeing every tap, phase shifter and shunt adds to an iteration, and what discrete positions cost."""

import pytest

import opfpy
from bench import free_controls
from bench.docs import table
from bench.regions import median_time, ratio, region

CONTROLS = {"fixed": {}, "free": {"taps": (0.9, 1.1), "shifters": (-30, 30), "shunts": True}}
LEAST_COST, LEAST_LOSSES = {"taps": (0.9, 1.1), "shunts": True}, free_controls.PROBLEMS["losses"]
TAP_STEP = 0.0125


@region("performance.md", "controls")
def controls(figures):
    header = ["Case", "Iterations, fixed", "Iterations, free", "ms each, fixed", "ms each, free", "Ratio"]
    columns = "fixed iterations", "free iterations", "fixed", "free"
    rows = [
        [label, *map(row.get, columns), ratio(row.get("free"), row.get("fixed"))]
        for label, row in figures.items()
    ]
    return table(header, rows)


@pytest.mark.cases("2869_pegase", "9241_pegase")
@pytest.mark.parametrize("state", CONTROLS)
def test_iteration(benchmark, case, net, state):
    result = opfpy.solve(net, threads=1, **CONTROLS[state])
    assert result.success
    assert case.is_reached(result.objective)
    seconds = median_time(benchmark, lambda: opfpy.solve(net, threads=1, **CONTROLS[state]), warm_up=False)
    controls.figures[case.label] |= {
        state: 1e3 * seconds / result.iterations,
        f"{state} iterations": result.iterations,
    }


@region("performance.md", "discrete")
def discrete(figures):
    header = ["Problem", "Controls", "Objective", "Iterations", "Seconds", "Times the continuous solve"]
    rows = [
        [
            label,
            kind,
            f"{row['objective']:,.2f}",
            row["iterations"],
            row["seconds"],
            ratio(row["seconds"], figures.get((label, "continuous"), {}).get("seconds")),
        ]
        for (label, kind), row in figures.items()
    ]
    return table(header, rows, text_columns=2)


def measure_discrete(benchmark, net, label, kind, options, steps):
    options = options | steps if kind == "discrete" else options
    result = opfpy.solve(net, threads=1, **options)
    assert result.success
    if kind == "discrete":
        positions = (result.branch.tap[net.branch.tap != 0] - 1) / TAP_STEP
        assert positions == pytest.approx(positions.round(), abs=1e-6)
    seconds = median_time(benchmark, lambda: opfpy.solve(net, threads=1, **options), rounds=3, warm_up=False)
    discrete.figures[label, kind] = {
        "objective": result.objective,
        "iterations": result.iterations,
        "seconds": seconds,
    }


@pytest.mark.cases("300_ieee")
@pytest.mark.parametrize("kind", ["continuous", "discrete"])
def test_least_cost_with_discrete_taps_and_shunts(benchmark, case, net, kind):
    steps = {"tap_step": TAP_STEP, "shunt_steps": 4}
    measure_discrete(benchmark, net, f"{case.label}, cost in $/h", kind, LEAST_COST, steps)


@pytest.mark.cases("2869_pegase")
@pytest.mark.parametrize("kind", ["continuous", "discrete"])
def test_least_losses_with_discrete_taps(benchmark, case, net, kind):
    measure_discrete(
        benchmark, net, f"{case.label}, losses in MW", kind, LEAST_LOSSES, {"tap_step": TAP_STEP}
    )
