"""Taps and shunts that have only discrete positions: solve, round, solve again."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats
from opfpy.errors import CaseError
from opfpy.network.model import Network
from opfpy.network.topology import find_topology
from opfpy.problems.controls import control_range
from opfpy.problems.options import ProblemOptions
from opfpy.results.result import Result

Solve = Callable[[ProblemOptions, str | Result], Result]

_ROUNDING = 1e-9  # of a step
_PASSES = 4  # each begins with the controls on which the earlier ones got stuck


class _Positions(NamedTuple):
    """Control i can be at origin + k * step, for whole k from lowest to highest."""

    is_tap: np.ndarray
    row: np.ndarray
    origin: Floats
    step: Floats
    lowest: Floats
    highest: Floats

    def steps_at(self, result: Result) -> Floats:
        values = np.append(result.branch.tap[self.row[self.is_tap]], result.bus.bs[self.row[~self.is_tap]])
        return (values - self.origin) / self.step

    def nearest(self, steps: Floats) -> Floats:
        return np.clip(np.rint(steps), self.lowest, self.highest)


class _Interrupted(Exception):
    """A solve ran into a limit that holds for all of them. Carries its result."""


def solve_discrete(solve: Solve, net: Network, options: ProblemOptions, start: str | Result) -> Result:
    """A heuristic: it finds good positions, not provably the best."""
    if options.tap_step is None and options.shunt_steps is None:
        return solve(options, start)
    positions = _find_positions(net, options)
    continuous = solve(options, start)
    if not continuous.success:
        return continuous
    try:
        result = _Rounding(solve, net, options, positions).run(continuous)
    except _Interrupted as stop:
        result = stop.args[0]
    if result.success:
        sign = -1 if options.objective == "loadability" else 1
        result.rounding_cost = sign * (result.objective - continuous.objective)
    else:
        result.message = (
            "no discrete positions were found that keep the limits, though continuous controls do, with the "
            f"objective {continuous.objective:.7g}. With rounded controls: {result.message}"
        )
    return result


def _find_positions(net: Network, options: ProblemOptions) -> _Positions:
    topology, found = find_topology(net, dclines="dcline" not in options.ignore), []
    for name, given, in_service in (
        ("tap", options.tap_step, topology.branches.row),
        ("bs", options.shunt_steps, topology.buses.row),
    ):
        if given is None:
            continue
        lower, upper, present = control_range(net, options, name)
        low, high = options.within_move(net, name, present, lower, upper)
        rows = in_service[(low < high)[in_service]]  # one that is held stays where it is
        origin, step = np.broadcast_arrays(
            *((1.0, given) if name == "tap" else (lower, (upper - lower) / given)), lower
        )[:2]
        for row in rows[np.isinf(step[rows])][:1]:
            raise CaseError(f"shunt_steps needs finite limits, but those of bus {net.bus.id[row]} are not")
        origin, step = origin[rows], step[rows]
        lowest = np.ceil((low[rows] - origin) / step - _ROUNDING)
        highest = np.floor((high[rows] - origin) / step + _ROUNDING)
        for row in rows[lowest > highest][:1]:
            element = f"the tap of branch {row}" if name == "tap" else f"the shunt at bus {net.bus.id[row]}"
            raise CaseError(
                f"{element} has no discrete position from {low[row]:g} to {high[row]:g}. "
                "Take smaller steps, or allow a wider range or move."
            )
        found.append((np.full(len(rows), name == "tap"), rows, origin, step, lowest, highest))
    return _Positions(*map(np.concatenate, zip(*found, strict=True)))


class _Rounding:
    """`fixed` arrays hold each control's position in steps, or NaN while it is free."""

    def __init__(self, solve: Solve, net: Network, options: ProblemOptions, positions: _Positions) -> None:
        self.solve, self.net, self.options, self.positions = solve, net, options, positions

    def run(self, continuous: Result) -> Result:
        """With all controls fixed: an optimum if one is found, else the outcome at the nearest positions."""
        if not len(self.positions.row):
            return continuous
        nearest = self._attempt(self.positions.nearest(self.positions.steps_at(continuous)), continuous)
        if nearest.success:
            return nearest
        hard: list[int] = []
        for _ in range(_PASSES):
            outcome = self._fix_gradually(continuous, hard)
            if isinstance(outcome, Result):
                return outcome
            if hard[:1] == [outcome]:
                break
            hard = [outcome, *(control for control in hard if control != outcome)]
        return nearest

    def _fix_gradually(self, result: Result, hard: list[int]) -> Result | int:
        """The `hard` ones, then those nearest a position, while the rest make up for them.

        Returns the optimum, or the control that could go to neither of its neighbouring positions.
        """
        positions = self.positions
        fixed = np.full(len(positions.row), np.nan)
        count = 1 if hard else max(len(fixed) // 2, 1)
        while len(free := np.flatnonzero(np.isnan(fixed))):
            steps = positions.steps_at(result)
            nearest = positions.nearest(steps)
            rank = np.abs(steps - nearest)
            rank[hard] = np.arange(-len(hard), 0)
            chosen, trial = free[np.argsort(rank[free], kind="stable")[:count]], fixed.copy()
            trial[chosen] = nearest[chosen]
            attempt = self._attempt(trial, result)
            if not attempt.success and len(chosen) == 1:
                (one,) = chosen
                trial[one] += 1 if steps[one] > nearest[one] else -1
                if positions.lowest[one] <= trial[one] <= positions.highest[one]:
                    attempt = self._attempt(trial, result)
                if not attempt.success:
                    return int(one)
            if attempt.success:
                fixed, result = trial, attempt
                count = max(min(2 * count, (len(free) - len(chosen)) // 2), 1)
            else:
                count = len(chosen) // 2
        return result

    def _attempt(self, fixed: Floats, start: Result) -> Result:
        """Equal limits fix a control, which keeps the structure of the KKT system."""
        positions, options = self.positions, copy(self.options)
        values = positions.origin + fixed * positions.step
        for name, option, mine in ("tap", "taps", positions.is_tap), ("bs", "shunts", ~positions.is_tap):
            if (mine := mine & ~np.isnan(fixed)).any():
                lower, upper, _ = control_range(self.net, self.options, name)
                lower[positions.row[mine]] = upper[positions.row[mine]] = values[mine]
                rows = np.flatnonzero(~np.isnan(lower))
                keys = rows if name == "tap" else self.net.bus.id[rows]
                setattr(options, option, dict(zip(keys.tolist(), np.c_[lower, upper][rows], strict=True)))
        result = self.solve(options, start)
        if result._stop and result._stop.is_interruption:
            raise _Interrupted(result)
        return result
