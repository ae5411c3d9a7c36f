"""Gives benchmarks their cases, and reports their regions (see regions.py)."""

from pathlib import Path

import pytest

import opfpy
from bench import pglib
from bench.regions import REGIONS

SMOKE_CASE = "118_ieee"  # small, with taps and shunts, and feasible at 1% more load


def pytest_addoption(parser):
    parser.addoption("--write-docs", action="store_true", help="write the tables and the plot into docs/")
    parser.addoption("--smoke", action="store_true", help="only check, on a small case, that benchmarks run")


def pytest_configure(config):
    config.addinivalue_line("markers", "cases(*labels): run with each of these PGLib cases as `case`")
    if config.getoption("--smoke") and config.getoption("--write-docs"):
        raise pytest.UsageError("the figures of --smoke are not for the docs")


def pytest_generate_tests(metafunc):
    if marker := metafunc.definition.get_closest_marker("cases"):
        labels = [SMOKE_CASE] if metafunc.config.getoption("--smoke") else marker.args
        metafunc.parametrize("case", [pglib.case(label) for label in labels], ids=labels)


def pytest_runtest_setup(item):
    if item.config.getoption("--smoke") and not item.get_closest_marker("cases"):
        pytest.skip("has no small version")


@pytest.fixture
def net(case):
    return opfpy.load(case.name)


def pytest_terminal_summary(terminalreporter, config):
    reports = [report for outcome in ("failed", "error") for report in terminalreporter.getreports(outcome)]
    failed = {Path(report.fspath).stem for report in reports}
    for region in REGIONS:
        if not region.figures:
            continue
        terminalreporter.section(f"{region.page}: {region.name}")
        if region.render.__module__.rpartition(".")[2] in failed:
            terminalreporter.line("Left out: a benchmark in its file failed.")
            continue
        terminalreporter.line(region.render(region.figures))
        if config.getoption("--write-docs"):
            region.write()
