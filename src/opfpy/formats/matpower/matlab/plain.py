"""The fast path: matrices and rows that hold nothing but numbers."""

from __future__ import annotations

import re

import numpy as np

from opfpy.formats.matpower.matlab.tree import Expression, Reference

NUMBER = r"(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"

_PLAIN_TEXT = re.compile(r"[-+0-9.eEIinfNa \t\n,;]*")
_COMMENT = re.compile(r"[%#].*")
_EMPTY_ENTRY = re.compile(r",\s*,")
_PLAIN_ROW = re.compile(r"[-+.0-9A-Za-z_ \t]+(?=[;\n%\]])")


def plain_matrix(text: str, start: int, first_line: int) -> tuple[np.ndarray, list[int], int] | None:
    """The matrix that begins at `start`, just inside `[`, the line of each row, and where its `]` is.

    None if it is empty, ragged or not plain numbers; the parser then reads it, or says what is wrong.
    """
    end = start
    while plain := _PLAIN_TEXT.match(text, end):
        end = plain.end()
        if not (comment := _COMMENT.match(text, end)):
            break
        end = comment.end()
    if not text.startswith("]", end):
        return None
    body = _COMMENT.sub("", text[start:end])
    if "," in body:
        if _EMPTY_ENTRY.search(body):
            return None
        body = body.replace(",", " ")
    rows, lines = [], []
    for line, code in enumerate(body.split("\n"), first_line):
        for row in code.split(";"):
            if row and not row.isspace():
                rows.append(row)
                lines.append(line)
    try:
        # A sign that stands alone, as in `1 - 2`, is no number to loadtxt, so expressions end up here.
        return (np.loadtxt(rows, ndmin=2, comments=None), lines, end) if rows else None
    except ValueError:
        return None


def plain_row(text: str, start: int) -> tuple[list[Expression], int] | None:
    """The entries and the end of the row that begins at `start`, if they are bare numbers and names.

    This reads change tables, and keeps one odd row from slowing down the rest of a matrix.
    """
    if not (row := _PLAIN_ROW.match(text, start)):
        return None
    try:
        return [Reference(w, []) if w.isidentifier() else _number(w) for w in row[0].split()], row.end()
    except ValueError:
        return None


def _number(word: str) -> float:
    if "_" in word or word[-1].isalpha():  # Python's 1_000 and -infinity
        raise ValueError
    return float(word)
