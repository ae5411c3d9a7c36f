"""Rows of sums, which spreadsheets put among the periods."""

from __future__ import annotations

import re

import numpy as np

from opfpy.errors import CaseError, warn

# What spreadsheets and people call a row of sums, in a few languages.
_TOTAL = (
    r"(?:grand |sub-? ?|sous-)?total[se]?(?: g[eé]n[eé]ral[e]?| geral| complessivo)?|sum(?:me?|a)?"
    r"|zwischensumme|gesamt(?:summe|ergebnis)?|(?:eind)?totaal|итого|合计|总计|合計|総計|σ"
)
_SUM_ROUNDING = 1e-3  # of a sum, which may be shown with fewer digits than its terms


def refuse_sums(names: list[str], table: np.ndarray, lines: list[int]) -> None:
    """Refuse a row that is called a sum, or that is one and has such a word in its name, or no name."""
    for row, name in enumerate(names[1:], start=1):
        words = name.lower().strip(" :*")
        is_hinted = re.search(rf"\b(?:{_TOTAL})\b", words) or (not name and row > 1 and names[row - 1])
        if re.fullmatch(_TOTAL, words) or (is_hinted and _is_sum(table[row], table[row - 1 :: -1].cumsum(0))):
            raise CaseError(f"line {lines[row]}: {name!r} looks like a row of sums; remove or rename it")
    if len(table) > 1 and re.fullmatch(_TOTAL, names[0].lower()) and _is_sum(table[0], table[1:].cumsum(0)):
        raise CaseError(f"line {lines[0]}: {names[0]!r} looks like a row of sums; remove or rename it")
    if len(table) > 2 and table.size > 3 and _is_sum(table[-1], table[:-1].sum(0, keepdims=True)):
        warn(f"the last row, line {lines[-1]}, is the sum of the others; it is solved like them")


def _is_sum(row: np.ndarray, sums: np.ndarray) -> bool:
    return bool(row.any() and np.isclose(sums, row, rtol=_SUM_ROUNDING, atol=0).all(axis=1).any())
