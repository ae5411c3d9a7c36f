"""Each compiled kernel against its NumPy twin."""

from functools import partial

import numpy as np
import pytest

from bench.docs import table
from bench.regions import median_time, ratio, region
from opfcore.arrays import as_indices
from opfcore.backends import Kernels
from opfcore.kkt.system import KKTSystem
from opfcore.pairs.bounds import FIXED, Bounds
from opfpy.network.topology import find_topology
from opfpy.problems.opf import build_opf
from opfpy.problems.options import ProblemOptions


@region("performance.md", "kernels")
def kernel_times(figures):
    rows = [
        [*key, row.get("compiled"), row.get("numpy"), ratio(row.get("numpy"), row.get("compiled"))]
        for key, row in figures.items()
    ]
    return table(["Kernel", "Case", "Compiled, µs", "NumPy, µs", "Times as fast"], rows, 2)


class Sample:
    """A cost OPF, evaluated at a random point near its case's, and a call of each kernel there."""

    def __init__(self, net, kernels, rectangular=False):
        self.kernels, self.random = kernels, np.random.default_rng(0)
        self.program = build_opf(net, find_topology(net), ProblemOptions(), kernels, rectangular)
        self.n, self.m = self.program.sparsity.n, self.program.sparsity.m
        self.x = self.program.present + self.random.normal(0, 1e-4, self.n)
        self.c, self.y = np.zeros(self.m), self.random.uniform(0, 1, self.m)
        self.idle = np.zeros(self.m, dtype=bool)  # as in a solve, most flow limits are far away
        rows = self.program.seldom_binding
        self.idle[rows[np.arange(len(rows)) // 2 % 8 > 0]] = True
        self.y[self.idle] = 0
        self.program.skip(self.idle)
        self.program.evaluate(self.x, self.c)
        self.jacobian_values = self.program.derivatives()[1]

    def values(self):
        return partial(self.program.evaluate, self.x, self.c)

    def jacobian(self):
        return self.program.derivatives

    def hessian(self):
        return partial(self.program.hessian, self.y)

    def analysis(self):
        return partial(KKTSystem, self.program.sparsity, self.kernels, self.kernels.linear_solver("block"))

    def assembly(self):
        reduction = self.analysis()().reduction
        reduction.skip(self.idle)
        diagonal = np.append(np.ones(self.n), np.where(self.idle, -FIXED, -1.0))
        return partial(reduction.assemble, self.program.hessian(self.y), self.jacobian_values, diagonal)

    def residuals(self):
        program = self.program
        newton = self.kernels.newton.Newton(
            self.analysis()(), Bounds.between(program.lower, program.upper, self.n)
        )
        point = newton.new_point()
        point.values[:], point.s[:], point.z[:] = np.append(self.x, self.c), 0.1, 1.0
        newton.leave_out(
            point,
            as_indices(np.flatnonzero(self.idle)),
            program.lower,
            program.upper,
            program.spread,
            (-np.inf, 0, 0),
        )
        return partial(newton.linearise, point, *program.derivatives())


KERNELS = {
    "Hessian, polar": (Sample.hessian, False),
    "Hessian, rectangular": (Sample.hessian, True),
    "Jacobian": (Sample.jacobian, False),
    "Balances and flows": (Sample.values, False),
    "KKT analysis": (Sample.analysis, False),
    "KKT assembly": (Sample.assembly, False),
    "Residuals": (Sample.residuals, False),
}


@pytest.mark.cases("1354_pegase", "9241_pegase")
@pytest.mark.parametrize("kernels", ["compiled", "numpy"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_kernel(benchmark, case, net, kernel, kernels):
    prepare, rectangular = KERNELS[kernel]
    call = prepare(Sample(net, Kernels(kernels), rectangular))
    kernel_times.figures[kernel, case.label][kernels] = 1e6 * median_time(benchmark, call, rounds=50)
