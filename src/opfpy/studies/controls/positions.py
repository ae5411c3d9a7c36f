"""The taps, shifters and shunts that a problem may move, as one list, and their positions."""

from __future__ import annotations

import numpy as np

from opfcore.arrays import Floats, Mask
from opfpy.errors import CaseError
from opfpy.network.model import Network
from opfpy.network.quantities import per_unit_size
from opfpy.network.topology import find_topology
from opfpy.problems.options import CONTROLS, FREED_BY, ProblemOptions, Steering
from opfpy.problems.ranges import control_range, control_steps, element_name
from opfpy.results.result import Result

_ROUNDING = 1e-9  # of a step, or of a listed position


class Controls:
    """Arrays have an entry for each control, in public units.

    A discrete one can be at origin + k * step within its limits, or else at one of its `listed` values.
    """

    def __init__(self, net: Network, options: ProblemOptions) -> None:
        topology = find_topology(net, dclines="dcline" not in options.ignore)
        self.net, self.options, self.listed = net, options, dict[int, Floats]()
        found = []
        for name in FREED_BY:
            whole = control_range(net, options, name)
            lower, upper = options.within_move(net, name, whole.present, whole.lower, whole.upper)
            in_service = topology.buses.row if name == "bs" else topology.branches.row
            rows = in_service[(lower < upper)[in_service]]  # one that is held stays where it is
            columns = lower, upper, whole.present, *control_steps(net, options, name, whole)
            found.append((np.full(len(rows), name), rows, *(column[rows] for column in columns)))
        self.name, self.row, self.lower, self.upper, self.present, self.origin, self.step, texts = (
            np.concatenate(column) for column in zip(*found, strict=True)
        )
        self.size = np.array([per_unit_size(name, net.base_mva) for name in self.name])  # of one p.u.
        for k in np.flatnonzero(texts != "").tolist():
            self.listed[k] = self._parsed(k, texts[k])
        self.is_discrete: Mask = (self.step > 0) | (texts != "")
        self._check_positions()

    def __len__(self) -> int:
        return len(self.row)

    def _parsed(self, k: int, text: str) -> Floats:
        try:
            values = np.unique([float(word) for word in text.split()])
        except ValueError:
            raise CaseError(
                f"the positions of {self.describe(k)} must be numbers, not {text!r:.60}"
            ) from None
        inside = (values >= self.lower[k] - _ROUNDING) & (values <= self.upper[k] + _ROUNDING)
        return values[inside].clip(self.lower[k], self.upper[k])

    def _check_positions(self) -> None:
        if (unbounded := np.isinf(self.step)).any():
            raise CaseError(f"steps need finite limits, which {self.describe(int(unbounded.argmax()))} lacks")
        nearest = self.nearest(self.present)
        if (lacking := self.is_discrete & ~((nearest >= self.lower) & (nearest <= self.upper))).any():
            k = int(lacking.argmax())
            raise CaseError(
                f"{self.describe(k)} has no discrete position from {self.lower[k]:g} to {self.upper[k]:g}. "
                "Take smaller steps, or allow a wider range or move."
            )

    def describe(self, k: int) -> str:
        return element_name(self.net, str(self.name[k]), int(self.row[k]))

    def neighbours(self, values: Floats) -> tuple[Floats, Floats]:
        """The positions on either side of each value; beyond the last, that one twice. NaN for none."""
        step = np.where(self.step > 0, self.step, np.nan)
        lowest = np.ceil((self.lower - self.origin) / step - _ROUNDING)
        highest = np.floor((self.upper - self.origin) / step + _ROUNDING)
        steps = np.floor((values - self.origin) / step)
        below, above = (
            np.where(lowest <= highest, self.origin + np.clip(k, lowest, highest) * step, np.nan).clip(
                self.lower, self.upper
            )
            for k in (steps, steps + 1)
        )
        for k, listed in self.listed.items():
            place = np.searchsorted(listed, values[k], side="right")
            below[k], above[k] = (
                listed.take([place - 1, place], mode="clip") if len(listed) else (np.nan, np.nan)
            )
        return below, above

    def nearest(self, values: Floats) -> Floats:
        below, above = self.neighbours(values)
        return np.where(values - below <= above - values, below, above)

    def values(self, result: Result) -> Floats:
        return self._gathered(result, "{}")

    def slopes(self, result: Result) -> Floats:
        """What the objective gains for each unit by which a control that is held goes up."""
        return self._gathered(result, "mu_{}_max") - self._gathered(result, "mu_{}_min")

    def _gathered(self, result: Result, column: str) -> Floats:
        values = np.zeros(len(self))
        for name in FREED_BY:
            if (mine := self.name == name).any():
                values[mine] = getattr(result, CONTROLS[name])[column.format(name)][self.row[mine]]
        return values

    def steered(self, target: Floats, stiffness: Floats | float = np.inf) -> ProblemOptions:
        """The options with each control drawn to its target, or left alone where that is NaN."""
        stiffness, steering = np.broadcast_to(stiffness, len(self)), {}
        for name in FREED_BY:
            if (mine := (self.name == name) & ~np.isnan(target)).any():
                steering[name] = Steering(self.row[mine], target[mine], stiffness[mine])
        return self.options.replace(_steering=steering)
