"""A ranked list for people, which the text and the page both show."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple


class Sheet(NamedTuple):
    title: str
    order: str  # such as "worst first"
    header: Sequence[str]
    words: int  # how many columns hold words; those after them hold numbers
    items: Sequence[Any]
    cells: Callable[[Any], Sequence[str]]  # of an item. Only those that are shown are put into words

    def heading(self, most: int | None = None) -> str:
        count = len(self.items)
        part = f"{most} of " if most is not None and count > most else ""
        return f"{self.title} ({part}{count:,}{f', {self.order}' if count > 1 else ''})"

    def rows(self, most: int) -> tuple[list[list[str]], int]:
        """The header and the first items, without the columns that are empty; and how many hold words."""
        rows = [self.cells(item) for item in self.items[:most]]
        kept = [k for k in range(len(self.header)) if any(row[k] for row in rows)]
        return [[row[k] for k in kept] for row in (self.header, *rows)], sum(k < self.words for k in kept)

    def lines(self, most: int) -> list[str]:
        """As text, after an empty line."""
        rows, words = self.rows(most)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        padded = [
            [cell.ljust(widths[k]) if k < words else cell.rjust(widths[k]) for k, cell in enumerate(row)]
            for row in rows
        ]
        return ["", f"{self.heading(most)}:", *(f"  {'  '.join(row)}".rstrip() for row in padded)]
