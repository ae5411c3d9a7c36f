"""opfpy.compat against the functions that it replaces: whole calls, conversion and results included."""

from importlib import import_module

import pytest

from bench.docs import table
from bench.regions import median_time, ratio, region
from opfpy import compat

pypower = pytest.importorskip("pypower.api")
pandapower = pytest.importorskip("pandapower")

CASES = {"runopf": ("case30", "case118", "case300"), "runopp": ("case30", "case39", "case118")}


@region("migrating.md", "speed-ups")
def speed_ups(figures):
    header = ["Function", "Case", "The original, ms", "opfpy, ms", "Speed-up"]
    rows = [
        [f"`{function}`", name, row.get("peer"), row.get("opfpy"), ratio(row.get("peer"), row.get("opfpy"))]
        for (function, name), row in figures.items()
    ]
    numba = "with" if pandapower.auxiliary.NUMBA_INSTALLED else "without"
    return f"{table(header, rows, text_columns=2)}\n\npandapower ran {numba} Numba."


def runopf_costs(name):
    case, ppopt = getattr(pypower, name), pypower.ppoption(VERBOSE=0, OUT_ALL=0)
    return {
        "peer": lambda: pypower.runopf(case(), ppopt)["f"],
        "opfpy": lambda: compat.runopf(case(), ppopt)["f"],
    }


def runopp_costs(name):
    net = getattr(import_module("pandapower.networks"), name)()

    def cost(runopp):
        runopp(net, numba=pandapower.auxiliary.NUMBA_INSTALLED)
        return net.res_cost

    return {"peer": lambda: cost(pandapower.runopp), "opfpy": lambda: cost(compat.runopp)}


@pytest.mark.parametrize("solver", ["peer", "opfpy"])
@pytest.mark.parametrize(("function", "name"), [(each, name) for each in CASES for name in CASES[each]])
def test_call(benchmark, function, name, solver):
    costs = {"runopf": runopf_costs, "runopp": runopp_costs}[function](name)
    assert costs[solver]() == pytest.approx(costs["opfpy"](), rel=1e-5)
    speed_ups.figures[function, name][solver] = 1e3 * median_time(benchmark, costs[solver], warm_up=False)
