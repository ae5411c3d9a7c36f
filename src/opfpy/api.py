"""The entry points: one solve, or many of one network."""

from __future__ import annotations

import time
from functools import partial
from typing import Any

from opfpy.engine import Engine, OPFSettings, Workspace
from opfpy.problems.opf import apply_options
from opfpy.problems.options import ProblemOptions
from opfpy.results.result import Result
from opfpy.solvers.settings import split_options
from opfpy.sources.loading import as_network, load
from opfpy.studies.diagnosis.elastic import solve_or_diagnose
from opfpy.studies.discrete import solve_discrete
from opfpy.studies.security.copies import solve_secure


def solve(source: Any, **options: Any) -> Result:
    """The AC optimal power flow of whatever `load` takes. The source is never changed.

    Not converging is a status of the result; bad input or a bad option raises `CaseError`.
    """
    return solve_in(Workspace(), source, options)


class Model:
    """A network and options to solve again and again, keeping the ordering and the workspaces.

    Change `network` in place between solves. Use a model from one thread at a time.
    """

    def __init__(self, source: Any, **options: Any) -> None:
        split_options(options, ProblemOptions, OPFSettings)
        self.network = load(source)
        self._options, self._workspace = options, Workspace()

    def solve(self, **options: Any) -> Result:
        """Solve `network` as it is now. Options given here hold for this solve only."""
        return solve_in(self._workspace, self.network, self._options | options)


def solve_in(workspace: Workspace, source: Any, given: dict[str, Any]) -> Result:
    options, settings = split_options(given, ProblemOptions, OPFSettings)
    net = apply_options(as_network(source), options)
    engine = Engine(settings, workspace)
    study = solve_or_diagnose if options.contingencies is None else solve_secure
    result = solve_discrete(partial(study, engine, net), net, options, settings.start)
    result.history = engine.monitor.table()
    result.iterations, result.seconds = len(result.history), time.perf_counter() - engine.monitor.began
    return result
