"""What the interior-point loop shares with its correctors and its safeguards."""

from __future__ import annotations

import math
from dataclasses import dataclass

from opfpy.solvers.newton import NewtonSystem, Point, Step


@dataclass
class State:
    system: NewtonSystem
    point: Point
    step: Step  # the best direction so far
    trial: Step
    mu: float
    sigma: float
    gap: float = 0.0  # Σ s z
    least_mu: float = 0.0
    safety: float = 0.0  # the share of the way to the boundary that a step may go

    violation: float = math.inf
    damping: float = 0.0  # the least shift of the Hessian

    @property
    def is_nonconvex(self) -> bool:
        return self.system.shift > self.damping

    def lengths(self, step: Step) -> tuple[float, float]:
        return min(1.0, self.safety * step.primal_room), min(1.0, self.safety * step.dual_room)

    def keep_trial(self) -> None:
        self.step, self.trial = self.trial, self.step
