"""The options that say how to solve, for an OPF and for any other problem."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from opfcore.backends import Kernels
from opfcore.kkt.layout import Sparsity
from opfcore.kkt.system import KKTSystem
from opfcore.linear.ordering import require_suitesparse
from opfpy.errors import CaseError
from opfpy.options import checks
from opfpy.solvers.auto import METHODS
from opfpy.solvers.method import Method
from opfpy.solvers.monitor import Iteration, Monitor

LINEAR_SOLVERS = ("block", "ldl")
KERNELS = ("compiled", "numpy")
_USEFUL_THREADS = 4


@dataclass
class Settings:
    method: Any = "auto"  # after checking: a Method, or None for "auto"
    tol: float = 1e-6
    linear_solver: str = "block"
    kernels: str = "compiled"
    max_iter: int | None = None
    time_limit: float | None = None
    threads: int | None = None
    callback: Callable[[Iteration], Any] | None = None
    verbose: bool = False

    def __post_init__(self) -> None:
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
        kernels, threads = Kernels(self.kernels), min(self.threads or _USEFUL_THREADS, usable_cores())
        return KKTSystem(sparsity, kernels, kernels.linear_solver(self.linear_solver, threads), threads)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def split_options(options: Mapping[str, Any], *kinds: type) -> list[Any]:
    """One checked instance of each dataclass, from the options that it names."""
    names = [[field.name for field in fields(kind)] for kind in kinds]
    for name in options:
        checks.choice("option", name, [name for known in names for name in known])
    return [
        kind(**{name: options[name] for name in known if name in options})
        for kind, known in zip(kinds, names, strict=True)
    ]
