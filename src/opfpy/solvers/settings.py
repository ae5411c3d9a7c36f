"""The options that say how to solve, for an OPF and for any other problem."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, TypedDict

from opfcore.backends import kernels_named
from opfcore.kkt.layout import Sparsity
from opfcore.kkt.system import KKTSystem
from opfcore.linear.ordering import require_suitesparse
from opfpy.errors import CaseError
from opfpy.options import checks
from opfpy.options.declaration import Checked, Option, defaults
from opfpy.solvers.auto import METHODS
from opfpy.solvers.method import Method
from opfpy.solvers.monitor import Iteration, Monitor

LINEAR_SOLVERS = ("block", "ldl")
KERNELS = ("compiled", "numpy")
_USEFUL_THREADS = 4  # the top of the elimination tree leaves no work for more


class SolverKeywords(TypedDict, total=False):
    method: Annotated[
        str | Method,
        Option(
            "auto",
            'One method, by name or from `opfpy.methods`, which then runs alone. "auto" tries several.',
        ),
    ]
    tol: Annotated[
        float, Option(1e-6, "On the violation in p.u., the scaled dual residual and the relative gap.")
    ]
    linear_solver: Annotated[str, Option("block", 'The factorisation: "block", or SuiteSparse\'s "ldl".')]
    kernels: Annotated[str, Option("compiled", '"compiled", or "numpy": the reference in NumPy and SciPy.')]
    max_iter: Annotated[
        int | None,
        Option(
            None, "The most iterations of all attempts together. With None, each ends by itself after 500."
        ),
    ]
    time_limit: Annotated[float | None, Option(None, "Seconds. It is checked at each iteration.")]
    threads: Annotated[
        int | None, Option(None, "How many may be used; None is up to four. Results do not depend on it.")
    ]
    callback: Annotated[
        Callable[[Iteration], Any] | None,
        Option(None, "Is given each iteration's row of the history, and stops the run by returning True."),
    ]
    verbose: Annotated[bool, Option(False, "Prints the iterations to standard error.")]


DEFAULTS = defaults(SolverKeywords)


class Settings(Checked):
    keywords: ClassVar[type] = SolverKeywords

    method: Any  # a Method, or None for "auto"
    tol: float
    linear_solver: str
    kernels: str
    max_iter: int | None
    time_limit: float | None
    threads: int | None
    callback: Callable[[Iteration], Any] | None
    verbose: bool

    def _check(self) -> None:
        if not isinstance(self.method, Method):
            name = checks.choice("method", self.method, ("auto", *METHODS))
            self.method = None if name == "auto" else METHODS[name]()
        self.tol = checks.positive("tol", self.tol)
        if self.max_iter is not None:
            self.max_iter = checks.whole("max_iter", self.max_iter, least=0)
        checks.choice("kernels", self.kernels, KERNELS)
        if checks.choice("linear_solver", self.linear_solver, LINEAR_SOLVERS) == "ldl":
            try:
                require_suitesparse()
            except ValueError as error:
                raise CaseError(str(error)) from None
        if self.time_limit is not None:
            self.time_limit = checks.number("time_limit", self.time_limit, least=0, finite=False)
        if self.threads is not None:
            self.threads = checks.whole("threads", self.threads, least=1)
        if self.callback is not None and not callable(self.callback):
            raise checks.bad("callback", self.callback, "a function of one argument")

    def new_monitor(self) -> Monitor:
        return Monitor(self.tol, self.max_iter, self.time_limit, self.callback, bool(self.verbose))

    def new_kkt(self, sparsity: Sparsity) -> KKTSystem:
        kernels, threads = kernels_named(self.kernels), min(self.threads or _USEFUL_THREADS, usable_cores())
        return KKTSystem(sparsity, kernels, kernels.linear_solver(self.linear_solver, threads), threads)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
