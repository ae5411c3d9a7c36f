"""Periods and limits in a message."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from opfpy.network.quantities import Limit

_RUNS, _LIMITS = 8, 4  # that are named


def named_periods(periods: Sequence[int] | np.ndarray) -> str:
    """Such as "periods 3, 4, 17 to 20"."""
    numbers = np.asarray(periods)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    texts = [f"{run[0]} to {run[-1]}" if len(run) > 3 else ", ".join(map(str, run)) for run in runs[:_RUNS]]
    left = sum(map(len, runs[_RUNS:]))
    return f"period{'s' if len(numbers) > 1 else ''} {', '.join(texts)}" + (
        f" and {left} more" if left else ""
    )


def named_limits(limits: Sequence[Limit]) -> str:
    """The first of each kind comes before the second of any."""
    firsts = {limit.quantity: limit for limit in reversed(limits)}
    shown = sorted(limits, key=lambda limit: limit is not firsts[limit.quantity])[:_LIMITS]
    left = len(limits) - len(shown)
    return "; ".join(map(str, shown)) + (f"; and {left} more" if left else "")
