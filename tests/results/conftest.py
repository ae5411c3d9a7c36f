from functools import cache

import pytest

import opfpy


def _stranded():
    net = opfpy.load("ieee14")
    net.branch.status[(net.branch.from_bus == 14) | (net.branch.to_bus == 14)] = 0
    return opfpy.solve(net)


def _one_bus():
    bus, gen = [1, 3, 50, 10, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.9], [1, 0, 0, 99, -99, 1, 100, 1, 99, 0]
    return opfpy.solve(
        {"baseMVA": 100, "bus": [bus], "gen": [gen], "branch": [], "gencost": [[2, 0, 0, 2, 9, 0]]}
    )


def _overflowed():
    result = opfpy.solve("ieee14", max_iter=2)
    result.status, result.objective = "failed", float("nan")
    result.bus.vm[:7], result.bus.vm[7:] = float("nan"), 1e308
    result.branch.pf = result.history.violation = float("inf")
    return result


_KINDS = {
    "optimal": lambda: opfpy.solve("ieee118"),
    "controls": lambda: opfpy.solve("ieee14", objective="losses", taps=(0.9, 1.1), tap_step=0.01),
    "shedding": lambda: opfpy.solve("ieee14", objective="shedding", load_scale=2),
    "loadability": lambda: opfpy.solve("ieee14", objective="loadability"),
    "soft": lambda: opfpy.solve("ieee14", voltage=(1.04, 1.06), soft={"voltage": 1000}),
    "secure": lambda: opfpy.solve("ieee14", contingencies="n-1", corrective=0.1),
    "infeasible": lambda: opfpy.solve("ieee14", voltage=(1.04, 1.06)),
    "stranded": _stranded,
    "one bus": _one_bus,
    "no iteration": lambda: opfpy.solve("ieee14", max_iter=0),
    "out of time": lambda: opfpy.solve("ieee14", time_limit=0),
    "overflowed": _overflowed,
    "power flow": lambda: opfpy.power_flow("case14"),
    "diverged flow": lambda: opfpy.power_flow("ieee14", load_scale=20),
}


@pytest.fixture(scope="session")
def result_of():
    """The result of a kind, which tests share and must not change."""
    return cache(lambda kind: _KINDS[kind]())


@pytest.fixture(params=_KINDS)
def any_result(request, result_of):
    return result_of(request.param)
