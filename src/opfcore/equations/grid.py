"""What the power-equation kernels are given, and the order of the derivatives that they return.

Bus i owns variables 2i and 2i + 1, which are (θ, V) or (f, e), and rows 2i and 2i + 1, the active and the
reactive power that it sends into the network. All is per unit and in radians.
"""

from dataclasses import dataclass, field

import numpy as np

from opfcore.arrays import Floats, Indices
from opfcore.assembly import patterns

NONE = -1

_Entries = list[tuple[Indices, Indices]]  # each with its rows and its columns
_NO_INDICES = np.zeros(0, dtype=np.int32)


def _no_indices() -> Indices:
    return _NO_INDICES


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

    def _own(self) -> Indices:
        """Buses × 2: their variables."""
        return np.arange(self.shunt.size, dtype=np.int32).reshape(-1, 2)

    def jacobian_pattern(self, before: int = 0) -> Indices:
        """Rows above columns, with room for so many entries in front.

        First a 2×2 tile for each bus, then two for each branch, then 2×4 entries for each flow limit.
        """
        others = self._other_jacobian_entries()
        return _ending_with(patterns.jacobian(self, before, _count(others)), others, 0)

    def _other_jacobian_entries(self) -> _Entries:
        entries = []
        if len(self.controlled) or len(self.term_branch):
            ends = self._ends()
        if len(self.controlled):
            rows = np.hstack([ends, ends[:, :2]])  # with no limit, its two entries are zero
            rows[self.limited, 4:] = np.arange(2 * len(self.limited)).reshape(-1, 2) + self.first_limit_row
            entries.append(_outer(rows[self.controlled], self._controls()))
            tied = np.where(self.ratio_row == NONE, rows[self.controlled, 0], self.ratio_row)  # or zeros
            entries.append(
                _outer(tied[:, None], np.hstack([ends[self.controlled, :2], self._controls()[:, :1]]))
            )
        if len(self.switched_bus):
            entries.append((2 * self.switched_bus + 1, self.switched_variable))
        if len(self.voltage_bus):
            entries.append(_outer(self.voltage_row[:, None], self._own()[self.voltage_bus]))
        if len(self.term_branch):
            columns = np.hstack([ends, ends[:, :2]])
            columns[self.controlled, 4:] = self._controls()
            entries.append(_outer(self.term_row[:, None], columns[self.term_branch]))
        return entries

    def hessian_pattern(self, after: int = 0) -> Indices:
        """Rows above columns, with room at the end. First 3 entries for each bus, then a tile a branch."""
        entries = []
        if len(self.controlled):
            controls = self._controls()
            rows, columns = _outer(controls, self._ends()[self.controlled])
            entries.append(
                (np.hstack([rows, controls[:, [0, 1, 1]]]), np.hstack([columns, controls[:, [0, 0, 1]]]))
            )
        if len(self.switched_bus):
            entries.append(_outer(self.switched_variable[:, None], self._own()[self.switched_bus]))
        return _ending_with(patterns.hessian(self, 0, _count(entries) + after), entries, after)


def _outer(rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
    """For each element, every row with every column, row by row."""
    return rows.repeat(columns.shape[1], axis=1), np.concatenate([columns] * rows.shape[1], axis=1)


def _count(entries: _Entries) -> int:
    return sum([rows.size for rows, _ in entries])


def _ending_with(pattern: Indices, entries: _Entries, left: int) -> Indices:
    """Write the entries in, so that `left` places follow them."""
    end = pattern.shape[1] - left
    for rows, columns in reversed(entries):
        pattern[:, end - rows.size : end] = rows.ravel(), columns.ravel()
        end -= rows.size
    return pattern
