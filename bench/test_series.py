"""Time series on one thread: against Ipopt, against the periods one by one, and as they grow."""

import time

import pytest

import opfpy
from bench.docs import table
from bench.ipopt import IpoptOPF
from bench.regions import median_time, ratio, region
from bench.series import batteries, daily, in_new_process, yearly

PAGE = "time-series.md"
# The periods, the ramp, and the total in $ of each period as an island of one network, tied by constraints.
COUPLED = {"118_ieee": (168, 0.06, 13_430_118), "1354_pegase": (24, 0.1, 24_310_788)}
LONG = {"1354_pegase": ((24, 240), 0.7), "9241_pegase": ((24,), 0.85), "118_ieee": ((2,), 0.7)}  # and `low`
_SAMPLED = 200  # hours of the year that are solved cold


@pytest.fixture
def smoke(request):
    return request.config.getoption("--smoke")


def rows_of(figures, *names):
    return [[*key, *map(row.get, names)] for key, row in figures.items()]


@region(PAGE, "ipopt")
def against_ipopt(figures):
    header = ["Case", "Ipopt's ordering", "opfpy, s", "Iterations", "Ipopt, s", "Iterations", "Times as fast"]
    rows = rows_of(figures, "opfpy", "iterations", "ipopt", "its iterations", "ratio")
    return table(header, rows, 2)


@region(PAGE, "coupled")
def coupled(figures):
    header = [
        "Case",
        "Periods",
        "Storage units",
        "Iterations",
        "Total, $",
        "Seconds",
        "One by one, s",
        "Ratio",
    ]
    return table(header, rows_of(figures, "iterations", "total", "seconds", "apart", "ratio"))


@region(PAGE, "growth")
def growth(figures):
    header = ["Case", "Periods", "Iterations", "Total, $", "Seconds", "Peak, MB"]
    return table(header, rows_of(figures, "iterations", "total", "seconds", "peak"))


@region(PAGE, "year")
def year(figures):
    header = ["Case", "Hours", "Iterations an hour", "ms an hour", "ms for a cold solve", "Ratio", "Peak, MB"]
    return table(header, rows_of(figures, "iterations", "warm", "cold", "ratio", "peak"))


def timed(benchmark, net, scale, **options):
    found = []
    seconds = median_time(
        benchmark,
        lambda: found.append(opfpy.solve_series(net, {"scale": scale}, threads=1, **options)),
        rounds=3,
        warm_up=False,
    )
    assert found[-1].success
    return found[-1], seconds


def one_by_one(networks):
    began = time.perf_counter()
    assert all(opfpy.solve(net, threads=1, **options).success for net, options in networks)
    return time.perf_counter() - began


@pytest.mark.cases("118_ieee")
@pytest.mark.parametrize(("ordering", "options"), [("default", {}), ("AMD", {"mumps_pivot_order": 0})])
def test_a_day_against_ipopt(benchmark, case, net, smoke, ordering, options):
    scale = daily(0.7, 2 if smoke else 24)
    series, seconds = timed(benchmark, net, scale, ramp=0.06)
    answer = IpoptOPF(net.to_ppc(), scales=scale, ramp=0.06, **options).solve()
    assert answer.success and answer.objective == pytest.approx(series.total, rel=2e-5)
    against_ipopt.figures[case.label, ordering] = {
        "opfpy": seconds,
        "iterations": series.iterations,
        "ipopt": answer.seconds,
        "its iterations": answer.iterations,
        "ratio": ratio(answer.seconds, seconds),
    }


@pytest.mark.cases(*COUPLED)
@pytest.mark.parametrize("with_storage", [False, True])
def test_against_the_periods_one_by_one(benchmark, case, net, smoke, with_storage):
    periods, ramp, total = COUPLED[case.label]
    scale, units = daily(0.7, 2 if smoke else periods), batteries(net) if with_storage else []
    series, seconds = timed(benchmark, net, scale, ramp=ramp, storage=units)
    assert smoke or (series.total < total if units else series.total == pytest.approx(total, rel=2e-5))
    apart = one_by_one((net, {"load_scale": share}) for share in scale)
    coupled.figures[case.label, len(scale), len(units)] = {
        "iterations": series.iterations,
        "total": series.total,
        "seconds": seconds,
        "apart": apart,
        "ratio": ratio(seconds, apart),
    }


@pytest.mark.cases("1354_pegase", "9241_pegase")
def test_growth(benchmark, case):
    lengths, low = LONG[case.label]
    runs = benchmark.pedantic(
        lambda: [in_new_process(case.name, count, low=low, ramp=0.1) for count in lengths]
    )
    for count, run in zip(lengths, runs, strict=True):
        assert run["success"], run["message"]
        growth.figures[case.label, count] = run


@pytest.mark.cases("118_ieee")
def test_a_year_of_independent_hours(benchmark, case, net, smoke):
    hours = 8 if smoke else 8760
    run, profiles = benchmark.pedantic(in_new_process, (case.name, hours)), yearly(net, hours)
    assert run["success"], run["message"]
    sample = []
    for hour in range(0, hours, max(hours // _SAMPLED, 1)):
        sample.append((net.copy(), {"load_scale": profiles["scale"][hour]}))
        sample[-1][0].bus.pd = profiles["pd"][hour]
    one_by_one(sample[:1])
    warm, cold = 1e3 * run["seconds"] / hours, 1e3 * one_by_one(sample) / len(sample)
    year.figures[case.label, hours] = {
        "iterations": run["iterations"] / hours,
        "warm": warm,
        "cold": cold,
        "ratio": ratio(warm, cold),
        "peak": run["peak"],
    }
