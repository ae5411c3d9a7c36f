"""Which taps, shifters and shunts the options free, and within which range."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats
from opfpy.errors import CaseError, warn
from opfpy.network.model import Network
from opfpy.network.names import Names
from opfpy.network.unread import INEXACT_FIELDS, stated_omissions
from opfpy.problems.options import CONTROLS, FREED_BY, OWN, ProblemOptions, table_rows


class Range(NamedTuple):
    """For every row of a table, in public units. NaN limits mark an element that is no control."""

    lower: Floats
    upper: Floats
    present: Floats


def control_range(net: Network, options: ProblemOptions, name: str) -> Range:
    """Of "tap", "shift" or "bs", before any limit on its move."""
    given, stated = getattr(options, FREED_BY[name]), getattr(net, CONTROLS[name])[name]
    present = np.where(stated != 0, stated, float(name == "tap"))
    lower, upper = np.full((2, len(present)), np.nan)
    if isinstance(given, dict):
        rows = table_rows(net, CONTROLS[name], given, FREED_BY[name])
        lower[rows], upper[rows] = np.reshape(list(given.values()), (-1, 2)).T
    elif given == OWN:
        lower, upper = _own_range(net, name)
    elif given:
        sides = (np.minimum(stated, 0), np.maximum(stated, 0)) if given is True else given
        lower, upper = (np.where(stated != 0, side, np.nan) for side in sides)
    return Range(lower, upper, present)


def control_steps(
    net: Network, options: ProblemOptions, name: str, whole: Range
) -> tuple[Floats, Floats, np.ndarray]:
    """For every row of the table: the origin, the step (0 if there is none) and the listed positions."""
    given = options.shunt_steps if name == "bs" else options.tap_step
    count, none = len(whole.lower), np.full(len(whole.lower), "")
    if given == OWN:
        lower, upper, steps = (own_column(net, name, part, 0.0) for part in ("min", "max", "steps"))
        step = np.where(steps > 0, (upper - lower) / np.maximum(steps, 1), 0)
        return lower, step, own_column(net, name, "positions", "")
    if given is None or name == "shift":
        return np.zeros(count), np.zeros(count), none
    if name == "tap":
        return np.ones(count), np.full(count, given), none
    return whole.lower, (whole.upper - whole.lower) / given, none


def own_column(net: Network, name: str, part: str, default: float | str) -> np.ndarray:
    """One of a control's optional columns, such as tap_min."""
    table, column = getattr(net, CONTROLS[name]), f"{name}_{part}"
    if column not in table:
        return np.full(len(table), default)
    if isinstance(default, float) and table[column].dtype.kind not in "fi":
        raise CaseError(f"the column {column} must hold numbers")
    return table[column].astype(type(default))


def element_name(net: Network, name: str, row: int) -> str:
    if name == "bs":
        return f"the shunt at {Names(net).row('bus', row)}"
    return f"the {name} of {Names(net).row('branch', row)}"


def _own_range(net: Network, name: str) -> tuple[Floats, Floats]:
    lower, upper = (own_column(net, name, side, np.nan) for side in ("min", "max"))
    is_range = (lower <= upper) & (lower < np.inf) & (upper > -np.inf) & ((lower > 0) | (name != "tap"))
    if (wrong := ~is_range & ~(np.isnan(lower) & np.isnan(upper))).any():
        row = int(wrong.argmax())
        raise CaseError(
            f"{element_name(net, name, row)} has {name}_min {lower[row]:g} and {name}_max {upper[row]:g}, "
            f"which "
            "is no range. Make both NaN if it is not adjustable."
        )
    return lower, upper


def warn_of_missing_ranges(net: Network, options: ProblemOptions) -> None:
    for name, option in FREED_BY.items():
        if getattr(options, option) == OWN and np.isnan(_own_range(net, name)[0]).all():
            warn(f'{option}="{OWN}" frees nothing: no element of {net.name} has {name}_min and {name}_max')
    tables = {CONTROLS[name] for name, option in FREED_BY.items() if getattr(options, option) == OWN}
    for table in sorted(tables):
        if notes := stated_omissions(net.extra, INEXACT_FIELDS[table]):
            warn(f"{net.name}: {'; '.join(notes)}")
