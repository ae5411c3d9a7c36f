"""What freeing every tap, phase shifter and shunt adds to an iteration."""

import pytest

import opfpy
from bench.docs import machine, table
from bench.regions import median_time, ratio, region

CONTROLS = {"fixed": {}, "free": {"taps": (0.9, 1.1), "shifters": (-30, 30), "shunts": True}}


@region("performance.md", "controls")
def controls(figures):
    header = ["Case", "Iterations, fixed", "Iterations, free", "ms each, fixed", "ms each, free", "Ratio"]
    columns = "fixed iterations", "free iterations", "fixed", "free"
    rows = [
        [label, *map(row.get, columns), ratio(row.get("free"), row.get("fixed"))]
        for label, row in figures.items()
    ]
    return f"{table(header, rows)}\n\n{machine()}"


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
