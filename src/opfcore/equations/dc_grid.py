"""A grid in the DC model, where the flow into a branch is (θf - θt - shift) / (x · tap).

Buses keep their two variables and their two rows, so that the other parts of a problem need not know the
model: the magnitude is fixed at 1, and the reactive balance has no limits. All rows are linear, and are
stated as such. That leaves nothing for the power equations to add.
"""

from dataclasses import dataclass, field

import numpy as np

from opfcore.arrays import Floats, Indices, Mask
from opfcore.equations.grid import NONE, Grid


@dataclass
class DCGrid(Grid):
    susceptance: Floats = field(default_factory=lambda: np.zeros(0))  # 1 / (x · tap)

    def jacobian_pattern(self, before: int = 0) -> Indices:
        return np.empty((2, before), dtype=np.int32)

    def hessian_pattern(self, after: int = 0) -> Indices:
        return np.empty((2, after), dtype=np.int32)

    def shift_variables(self) -> Indices:
        """Of every branch, or NONE."""
        variable = np.full(len(self.shift), NONE, dtype=np.int32)
        variable[self.controlled] = self.shift_variable
        return variable


class DCEquations:
    """Stands in for `PowerEquations`."""

    def __init__(self, grid: DCGrid) -> None:
        self._grid = grid

    def evaluate(self, x: Floats, c: Floats) -> None:
        self._x = x

    def jacobian(self, out: Floats) -> None:
        """It has no entries."""

    def skip(self, idle: Mask | None) -> None:
        """It has no rows of its own."""

    def hessian(self, y: Floats, out: Floats, convexity: float = 0.0) -> None:
        """It has no entries."""

    def flows(self) -> Floats:
        """Branches × (Pf, Qf, Pt, Qt) at the last point."""
        grid, x, variable = self._grid, self._x, self._grid.shift_variables()
        shift = np.where(variable == NONE, grid.shift, x[variable])
        flows = np.zeros((len(shift), 4))
        flows[:, 0] = grid.susceptance * (x[2 * grid.from_bus] - x[2 * grid.to_bus] - shift)
        flows[:, 2] -= flows[:, 0]
        return flows
