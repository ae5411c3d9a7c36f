"""The block factorisation against SuiteSparse LDL and SuperLU, and its share of a solve."""

import time
from statistics import median

import numpy as np
import pytest

from bench.docs import table
from bench.regions import median_time, ratio, region
from opfcore.backends import Kernels
from opfpy.api import solve_in
from opfpy.engine import Workspace

SOLVERS = {"Block": ("compiled", "block"), "LDL": ("compiled", "ldl"), "SuperLU": ("numpy", "block")}
MID_SOLVE = 8  # iterations


@region("performance.md", "factorisation")
def factorisation(figures):
    peers = list(SOLVERS)[1:]
    header = ["Case", "Step", *(f"{name}, ms" for name in SOLVERS), *(f"{name} / block" for name in peers)]
    rows = [
        [*key, *map(row.get, SOLVERS), *(ratio(row.get(peer), row.get("Block")) for peer in peers)]
        for key, row in figures.items()
    ]
    return table(header, rows, 2)


@region("performance.md", "share")
def share(figures):
    rows = [
        [label, row["factor"], row["solve"], row["factor"] + row["solve"]] for label, row in figures.items()
    ]
    return table(["Case", "Factorisation, %", "Triangular solves, %", "Together, %"], rows)


class WatchedWorkspace(Workspace):
    """Stands between the KKT system and its linear solver, to time it."""

    def __init__(self):
        super().__init__()
        self.system, self.seconds = None, {"factor": 0.0, "solve": 0.0}

    def kkt(self, sparsity, settings):
        self.system = super().kkt(sparsity, settings)
        if self.system.solver is not self:
            self._solver, self.system.solver = self.system.solver, self
        return self.system

    def blank(self):
        return self._solver.blank()

    def factor(self, *arguments):
        return self._timed("factor", arguments)

    def solve(self, *arguments):
        return self._timed("solve", arguments)

    def _timed(self, step, arguments):
        began = time.perf_counter()
        answer = getattr(self._solver, step)(*arguments)
        self.seconds[step] += time.perf_counter() - began
        return answer


@pytest.fixture
def mid_solve(net):
    """The pattern, the values and a right-hand side of the block matrix of a real iteration."""
    workspace = WatchedWorkspace()
    solve_in(workspace, net, {"max_iter": MID_SOLVE, "method": "multiple-centrality"})
    return workspace.system.reduction


@pytest.mark.cases("2869_pegase", "9241_pegase", "19402_goc")
@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("step", ["factor", "solve"])
def test_linear_solver(benchmark, case, mid_solve, name, step):
    kernels, linear_solver = SOLVERS[name]
    solver = Kernels(kernels).linear_solver(linear_solver)
    solver.analyse(mid_solve.pattern, Kernels("compiled").order(mid_solve.pattern))
    steps = {
        "factor": lambda: solver.factor(mid_solve.values),
        "solve": lambda: solver.solve(mid_solve.rhs, mid_solve.solution),
    }
    steps["factor"]()
    factorisation.figures[case.label, step][name] = 1e3 * median_time(benchmark, steps[step], rounds=41)
    steps["solve"]()
    assert mid_solve.residual(np.empty_like(mid_solve.rhs)) < 1e-2  # unrefined, and the peers shift pivots


@pytest.mark.cases("2869_pegase", "4917_goc", "6470_rte", "9241_pegase", "19402_goc")
def test_share(benchmark, case, net):
    shares = []

    def solve():
        workspace, began = WatchedWorkspace(), time.perf_counter()
        assert solve_in(workspace, net, {"threads": 1}).success
        whole = time.perf_counter() - began
        shares.append({step: 100 * seconds / whole for step, seconds in workspace.seconds.items()})

    benchmark.pedantic(solve, rounds=3)
    share.figures[case.label] = {step: median(each[step] for each in shares) for step in shares[0]}
