"""What the power-equation kernels are given, and the order of the derivatives that they return.

Bus i owns variables 2i and 2i + 1, which are (θ, V) or (f, e), and rows 2i and 2i + 1, the active and the
reactive power that it sends into the network. All is per unit and in radians.
"""

from dataclasses import dataclass, field

import numpy as np

from opfcore.arrays import Floats, Indices, as_indices

NONE = -1


def _no_indices() -> Indices:
    return np.zeros(0, dtype=np.int32)


@dataclass
class Grid:
    rectangular: bool
    shunt: Floats  # buses × 2: P and Q drawn at 1 p.u.
    from_bus: Indices
    to_bus: Indices
    # Branches × 8: the conjugates of yff, yft, ytf and ytt behind the ideal transformer, as pairs.
    admittance: Floats
    ratio: Floats
    shift: Floats

    # Branches whose ratio or shift is free, and buses whose susceptance is. In place of a free ratio the
    # flows see the magnitude u behind the tap, and its row gets Vf / u. Each is NONE where that control is
    # fixed.
    controlled: Indices = field(default_factory=_no_indices)
    inner_variable: Indices = field(default_factory=_no_indices)
    ratio_row: Indices = field(default_factory=_no_indices)
    shift_variable: Indices = field(default_factory=_no_indices)
    switched_bus: Indices = field(default_factory=_no_indices)
    switched_variable: Indices = field(default_factory=_no_indices)

    # Limit k has rows first_limit_row + 2k (from end) and + 2k + 1 (to end). With F the flow and R the
    # rating, a row is (F² - R²) / 2R up to R and F - R beyond, so an excess is measured in p.u.
    limited: Indices = field(default_factory=_no_indices)
    rating: Floats = field(default_factory=lambda: np.zeros(0))
    first_limit_row: int = 0
    limit_kind: str = "S"

    # Each adds weights · (|Vf'|², |Vt|², Re Vf'Vt*, Im Vf'Vt*) of a branch to a row, where Vf' is the voltage
    # behind the transformer. Any flow or loss is of this form.
    term_branch: Indices = field(default_factory=_no_indices)
    term_row: Indices = field(default_factory=_no_indices)
    term_weights: Floats = field(default_factory=lambda: np.zeros((0, 4)))

    # Rectangular only. Each adds weights · (θ, V) of a bus to a row; wrapped rows keep within π of a centre.
    voltage_bus: Indices = field(default_factory=_no_indices)
    voltage_row: Indices = field(default_factory=_no_indices)
    voltage_weights: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    wrapped_row: Indices = field(default_factory=_no_indices)
    wrapped_centre: Floats = field(default_factory=lambda: np.zeros(0))

    def position_in(self, branches: Indices) -> Indices:
        """For every branch, its position in this list, or NONE."""
        position = np.full(len(self.from_bus), NONE, dtype=np.int32)
        position[branches] = np.arange(len(branches), dtype=np.int32)
        return position

    def _ends(self) -> Indices:
        """Branches × 4: the variables, and equally the rows, of the two buses."""
        ends = np.empty((len(self.from_bus), 4), dtype=np.int32)
        ends[:, 0], ends[:, 2] = 2 * self.from_bus, 2 * self.to_bus
        ends[:, 1], ends[:, 3] = ends[:, 0] + 1, ends[:, 2] + 1
        return ends

    def _controls(self) -> Indices:
        """Controlled × 2. A missing control repeats the other one, and its derivatives are zero."""
        both = np.column_stack([self.inner_variable, self.shift_variable])
        return np.where(both == NONE, both[:, ::-1], both)

    def laplacian(self, weights: Floats, out: Floats) -> None:
        """As the head of a Hessian: the weighted graph Laplacian, on each of a bus's two variables."""
        buses = len(self.shunt)
        degree = np.bincount(self.from_bus, weights, buses) + np.bincount(self.to_bus, weights, buses)
        out[: 3 * buses : 3] = out[2 : 3 * buses : 3] = degree
        across = out[3 * buses : 3 * buses + 4 * len(weights)]
        across[::4] = across[3::4] = -weights

    def jacobian_pattern(self) -> tuple[Indices, Indices]:
        ends, own = self._ends(), np.arange(self.shunt.size, dtype=np.int32).reshape(-1, 2)
        limit_rows = np.arange(2 * len(self.limited), dtype=np.int32).reshape(-1, 2) + self.first_limit_row
        entries = [
            _outer(own, own),
            (ends.repeat(2), ends.take([2, 3, 2, 3, 0, 1, 0, 1], axis=1)),
            _outer(limit_rows, ends.take(self.limited, axis=0)),
        ]
        if len(self.controlled):
            rows = np.hstack([ends, ends[:, :2]])  # with no limit, its two entries are zero
            rows[self.limited, 4:] = limit_rows
            entries.append(_outer(rows[self.controlled], self._controls()))
            tied = np.where(self.ratio_row == NONE, rows[self.controlled, 0], self.ratio_row)  # or zeros
            entries.append(
                _outer(tied[:, None], np.hstack([ends[self.controlled, :2], self._controls()[:, :1]]))
            )
        entries.append((2 * self.switched_bus + 1, self.switched_variable))
        if len(self.voltage_bus):
            entries.append(_outer(self.voltage_row[:, None], own[self.voltage_bus]))
        if len(self.term_branch):
            columns = np.hstack([ends, ends[:, :2]])
            columns[self.controlled, 4:] = self._controls()
            entries.append(_outer(self.term_row[:, None], columns[self.term_branch]))
        return _joined(entries)

    def hessian_pattern(self) -> tuple[Indices, Indices]:
        ends, own = self._ends(), np.arange(self.shunt.size, dtype=np.int32).reshape(-1, 2)
        entries = [
            (own.take([0, 1, 1], axis=1), own.take([0, 0, 1], axis=1)),
            _outer(ends[:, :2], ends[:, 2:]),
        ]
        if len(self.controlled):
            controls = self._controls()
            rows, columns = _outer(controls, ends[self.controlled])
            entries.append(
                (np.hstack([rows, controls[:, [0, 1, 1]]]), np.hstack([columns, controls[:, [0, 0, 1]]]))
            )
        if len(self.switched_bus):
            entries.append(_outer(self.switched_variable[:, None], own[self.switched_bus]))
        return _joined(entries)


def _outer(rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
    """For each element, every row with every column, row by row."""
    return rows.repeat(columns.shape[1], axis=1), np.concatenate([columns] * rows.shape[1], axis=1)


def _joined(entries: list[tuple[Indices, Indices]]) -> tuple[Indices, Indices]:
    rows, columns = (as_indices(np.concatenate([pair[side].ravel() for pair in entries])) for side in (0, 1))
    return rows, columns
