"""A progress bar on standard error."""

from __future__ import annotations

import sys
import time
from datetime import timedelta

_WIDTH = 30
_REDRAW, _NEW_LINE = 0.1, 10.0  # seconds between updates on a terminal, and in a log


class ProgressBar:
    """Call it with the numbers of finished and of all items."""

    def __init__(self, items: str) -> None:
        self.items, self._on_terminal = items, sys.stderr.isatty()
        self._began = self._drawn = time.monotonic()

    def __call__(self, done: int, total: int) -> None:
        now, is_last = time.monotonic(), done == total
        if not is_last and now - self._drawn < (_REDRAW if self._on_terminal else _NEW_LINE):
            return
        self._drawn, spent = now, now - self._began
        clock = timedelta(seconds=round(spent if is_last else spent * (total - done) / done))
        bar = ("#" * (_WIDTH * done // total)).ljust(_WIDTH, "-")
        line = f"[{bar}] {done}/{total} {self.items}, {clock} {'in all' if is_last else 'left  '}"
        print(line, end="\r" if self._on_terminal and not is_last else "\n", file=sys.stderr, flush=True)
