"""The labels of the periods. Times are kept as times, and must be evenly spaced."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from opfpy.errors import CaseError


def index_from_texts(labels: Sequence[str]) -> np.ndarray:
    """Whole numbers and ISO times are read as such."""
    if all(label.isascii() and label.isdigit() and len(label) < 16 for label in labels):
        return np.array(labels, dtype=np.int64)
    with suppress(ValueError):
        times = [datetime.fromisoformat(label) for label in labels]
        if not any(each.tzinfo for each in times):
            return np.array(times, dtype="datetime64[us]")
        if all(each.tzinfo for each in times):
            return np.array(times, dtype=object)
    return np.array(labels, dtype=object)


def spacing(index: np.ndarray, where: Callable[[int], str]) -> float | None:
    """The hours from one period to the next, or None if the labels do not tell."""
    times = index
    if index.dtype == object and all(isinstance(each, datetime) and each.tzinfo for each in index):
        times = np.array([each.astimezone(UTC).replace(tzinfo=None) for each in index], "datetime64[us]")
    if times.dtype.kind != "M" or len(times) < 2:
        return None
    if (missing := np.isnat(times)).any():
        raise CaseError(f"{where(int(missing.argmax()))}: the time is missing")
    steps = np.diff(times) / np.timedelta64(1, "h")
    values, counts = np.unique(steps, return_counts=True)
    usual = values[counts.argmax()]
    if (uneven := (steps != usual) | (steps <= 0)).any():
        row = int(uneven.argmax()) + 1
        time = np.datetime_as_string(index[row], "s") if index.dtype.kind == "M" else index[row]
        cause = f"a gap: {steps[row - 1]:g} h" if steps[row - 1] > usual > 0 else f"{steps[row - 1]:g} h"
        raise CaseError(
            f"{where(row)}: there is {cause} from the time before to {time}, but periods must follow each "
            f"other "
            "evenly. Fix the times, give them their UTC offset if the clock changes, or use other labels."
        )
    return float(usual)
