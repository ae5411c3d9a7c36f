"""Decimal commas in a `.m` file. MATLAB reads 0,01 as two numbers, which moves the later values on."""

from __future__ import annotations

import re
from collections.abc import Iterator

from opfpy.formats.origin import Origin

_MATRICES = ("bus", "gen", "branch", "gencost", "dcline", "dclinecost")
_ANY = re.compile(r",(?<=\d,)\d")
_DECIMAL = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")
_ROW_TEXT = re.compile(r"(?:[^[%#]*\[)?([^%#\]]*)")


def decimal_commas(text: str, origin: Origin) -> Iterator[str]:
    """A text for each matrix with rows that part their values by blanks, and have a comma inside a number."""
    if not _ANY.search(text):
        return
    lines = text.split("\n")
    for name in _MATRICES:
        found = [
            (row, line, word)
            for row, line in enumerate(origin.rows.get(name, ()))
            if (word := _doubtful_number(lines[line - 1]))
        ]
        if found:
            row, line, word = found[0]
            more = f" (and in {len(found) - 1} more)" if len(found) > 1 else ""
            yield (
                f"the last values of {name} row {row}{more}: {word} on line {line} is read as two numbers, "
                "which moves the rest on; write a decimal point"
            )


def _doubtful_number(line: str) -> str | None:
    if "," not in line or not (code := _ROW_TEXT.match(line)):
        return None
    for row in code[1].split(";"):
        words = row.split()
        with_comma = [word for word in words if "," in word]
        doubtful = [word for word in with_comma if word != "0,0"]
        if len(words) > 1 and doubtful and all(map(_DECIMAL.fullmatch, with_comma)):
            return doubtful[0]
    return None
