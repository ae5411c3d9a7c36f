"""Small OPF programs that use every feature of the kernels, and their derivatives as dense matrices."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array

import opfpy
from opfcore.backends import Kernels
from opfpy.network.topology import find_topology
from opfpy.problems.opf import build_opf
from opfpy.problems.options import ProblemOptions
from support.optima import ALL_FREE


def awkward_network():
    """ieee14 with shifters, parallel and asymmetric branches, conductances, low ratings and an interface."""
    case, random = opfpy.load("ieee14").to_ppc(), np.random.default_rng(1)
    case["branch"] = np.vstack([case["branch"], case["branch"][[2, 7]]])
    case["branch"][-1, :2] = case["branch"][-1, 1::-1].copy()
    case["if"] = {"map": np.array([[1.0, 1], [1, -8], [1, 4]]), "lims": np.array([[1.0, -100, 200]])}
    net = opfpy.load(case)
    count = len(net.branch)
    net.branch.shift[[3, 7, 12]] = 4, -3, 2  # row 7 has a tap too
    net.branch.rate_a[:] = random.uniform(10, 90, count)
    net.branch.rate_a[[5, 8]] = 0  # so has row 8
    net.bus.gs[[3, 8]] = 2, 5
    net.bus.bs[4] = -10
    net.gencost[:, 4] = random.uniform(0.01, 0.1, len(net.gen))
    extra = {name: random.uniform(0, 0.02, count) for name in ("g", "r_asym", "x_asym", "g_asym", "b_asym")}
    return replace(net, branch=net.branch.with_columns(**extra))


PROBLEMS = {
    "plain": {},
    "no limits": {"flow_limit": None, **ALL_FREE},
    "taps": {"taps": (0.9, 1.1), "flow_limit": "I"},
    "shifters": {"shifters": (-30, 30), "flow_limit": "P"},
    **{f"all free, {kind}": {"flow_limit": kind, **ALL_FREE} for kind in "SIP"},
    "losses": {"objective": "losses", **ALL_FREE},
    "reactive losses": {"objective": "reactive_losses", **ALL_FREE},
    "loadability": {"objective": "loadability"},
    "shedding": {"objective": "shedding"},
    "soft": {"soft": {"voltage": 1e3, "flow": 1e2}},
    "secure": {"outages": [(("branch", 3),), (("gen", 1), ("shunt", 9))], **ALL_FREE},
}


class Sample:
    """A program, and a random point of it that is the same for either set of kernels."""

    def __init__(self, kernels, rectangular, outages=(), block_size=4, **options):
        net = awkward_network()
        self.kernels = Kernels("compiled", kernels) if kernels == "portable" else Kernels(kernels)
        self.program = build_opf(
            net, find_topology(net, outages), ProblemOptions(**options), self.kernels, rectangular, block_size
        )
        self.sparsity = self.program.sparsity
        self.n, self.m = self.sparsity.n, self.sparsity.m
        self.random = np.random.default_rng(2)
        self.x = self.program.present + self.random.normal(0, 0.04, self.n)
        self.y = self.random.normal(size=self.m)

    def values(self, x):
        """The rows, then the objective."""
        c = np.empty(self.m)
        f = self.program.evaluate(x, c)
        return np.append(c, f)

    def slopes(self, x):
        """The Jacobian of `values`."""
        self.values(x)
        gradient, values = self.program.derivatives()
        entries = self.sparsity.jacobian_row, self.sparsity.jacobian_column
        return np.vstack([coo_array((values, entries), shape=(self.m, self.n)).toarray(), gradient])

    def hessian(self, x):
        self.slopes(x)
        entries = self.sparsity.hessian_row, self.sparsity.hessian_column
        half = coo_array((self.program.hessian(self.y), entries), shape=(self.n, self.n)).toarray()
        return half + half.T - np.diag(half.diagonal())
