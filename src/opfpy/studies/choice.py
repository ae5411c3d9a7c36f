"""Picks the study that the options ask for, and runs it."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from opfpy.engine import Engine, OPFSettings, Workspace, history_so_far
from opfpy.network.model import Network
from opfpy.options.declaration import split_options
from opfpy.problems.opf import apply_options
from opfpy.problems.options import ProblemOptions
from opfpy.problems.ranges import warn_of_missing_ranges
from opfpy.results.deferred import later
from opfpy.results.moves import Present
from opfpy.results.options import kept
from opfpy.results.result import Result
from opfpy.results.unmodelled import name_unmodelled, warn_of_unmodelled
from opfpy.studies.before import flow_before
from opfpy.studies.controls.study import solve_restricted
from opfpy.studies.diagnosis.confirmation import confirm_relaxed
from opfpy.studies.diagnosis.elastic import solve_or_diagnose
from opfpy.studies.security.study import solve_secure


def solve_in(workspace: Workspace, source: Any, given: Mapping[str, Any], *, warn: bool = True) -> Result:
    """Without `warn`, the caller has already warned of what the network leaves out."""
    if given:  # an iterator can be read only once
        given = {name: list(each) if isinstance(each, Iterator) else each for name, each in given.items()}
    options, settings = split_options(given, ProblemOptions, OPFSettings)
    net = apply_options(workspace.network(source), options)
    is_whole = not net.unmodelled
    if warn and not is_whole:
        warn_of_unmodelled(net)
    if warn:
        warn_of_missing_ranges(net, options)
    engine = Engine(settings, workspace)
    result = _study(engine, net, options)
    confirm_relaxed(result, lambda relaxed: _study(engine.afresh(), relaxed, options))
    result.history = history_so_far(engine.monitor)
    result.options, result._present = kept(given), later(partial(Present.of, net))
    result._flow_before = flow_before
    result.iterations, result.seconds = (
        len(engine.monitor.history),
        time.perf_counter() - engine.monitor.began,
    )
    return result if is_whole else name_unmodelled(result, net)


def _study(engine: Engine, net: Network, options: ProblemOptions) -> Result:
    study = solve_or_diagnose if options.contingencies is None else solve_secure
    return solve_restricted(partial(study, engine, net), net, options, engine.settings.start)
