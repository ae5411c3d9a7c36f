"""Solves with free, continuous controls, and then restricts them as the options say."""

from __future__ import annotations

import numpy as np

from opfpy.network.model import Network
from opfpy.problems.options import ProblemOptions
from opfpy.results.result import Result
from opfpy.studies.controls.actions import limit_actions
from opfpy.studies.controls.positions import Controls
from opfpy.studies.controls.rounding import round_controls
from opfpy.studies.controls.trials import Interrupted, Solve, worse_by


def solve_restricted(solve: Solve, net: Network, options: ProblemOptions, start: str | Result) -> Result:
    is_discrete = options.tap_step is not None or options.shunt_steps is not None
    if not is_discrete and options.max_actions is None:
        return solve(options, start)
    controls = Controls(net, options)
    free = solve(options, start)
    if not free.success:
        return free
    try:
        if options.max_actions is None:
            result = round_controls(solve, controls, free, np.full(len(controls), np.nan))
        else:
            result = limit_actions(solve, controls, free, options.max_actions)
    except Interrupted as stop:
        stop.result.message += "; its controls are not yet restricted as asked"
        return stop.result
    if not result.success:
        sought = (
            "discrete positions were"
            if options.max_actions is None
            else f"choice of max_actions={options.max_actions} was"
        )
        result.message = (
            f"no {sought} found within the limits, though free, continuous controls keep them, with the "
            f"objective {free.objective:.7g}. With the last that was tried: {result.message}"
        )
    elif is_discrete:
        result.rounding_cost = worse_by(result, free)
    return result
