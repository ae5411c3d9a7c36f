"""Contingency lists (.con), as PSS/E and the GO Competition write them."""

from __future__ import annotations

import re
from typing import NamedTuple

from opfcore.text.fields import split, unquoted
from opfpy.errors import CaseError

_OPEN = r"(?:OPEN|TRIP|DISCONNECT|REMOVE)"
_BUS, _CIRCUIT = r"BUS (\d{1,9})", r"(?: (?:CIRCUIT|CKT) (\S+))?"
_EVENTS = {
    "branch": rf"{_OPEN} (?:BRANCH|LINE) FROM {_BUS} TO {_BUS}{_CIRCUIT}",
    "transformer": rf"{_OPEN} (?:BRANCH|LINE|THREEWINDING) FROM {_BUS} TO {_BUS} TO {_BUS}{_CIRCUIT}",
    "winding": rf"{_OPEN} THREEWINDING AT {_BUS} TO {_BUS} TO {_BUS}{_CIRCUIT}",
    "gen": rf"{_OPEN} (?:UNIT|MACHINE) (\S+) (?:FROM|AT) {_BUS}",
    "shunt": rf"{_OPEN} SHUNT(?: (\S+))? (?:FROM|AT) {_BUS}",
    "switched shunt": rf"{_OPEN} SWSHUNT(?: (\S+))? (?:FROM|AT) {_BUS}",
    "bus": rf"{_OPEN} {_BUS}()",
}
_PATTERNS = {kind: re.compile(pattern) for kind, pattern in _EVENTS.items()}
_BLANK_IN_QUOTES = "\x02"  # stands for it, so that an id stays one word
_ID_FIRST = ("gen", "shunt", "switched shunt")
_AUTOMATIC = ("SINGLE", "DOUBLE", "BUSDOUBLE", "PARALLEL")
_SUPPORTED = "opfpy takes outages of branches, three-winding transformers, units, shunts and buses"


class Event(NamedTuple):
    kind: str  # a key of _EVENTS
    buses: tuple[int, ...]
    id: str  # of the circuit, unit or shunt; "" if it is left out
    line: int


class Listed(NamedTuple):
    label: str
    events: list[Event]


def read(content: str) -> list[Listed]:
    found: list[Listed] = []
    is_open, lines = False, content.rstrip().split("\n")
    for number, line in enumerate(lines, start=1):
        words = [word for word in split(line) if word]
        first = words[0].upper() if words else "COM"
        if first == "COM" or first.startswith(("@!", "!", "#")):
            continue
        if first == "END":
            if is_open and not found[-1].events:
                raise CaseError(f"line {number}: contingency {found[-1].label} has no event")
            is_open = False
        elif first == "CONTINGENCY":
            if is_open:
                raise CaseError(f"line {number}: contingency {found[-1].label} above has no END")
            is_open = True
            found.append(Listed(" ".join(map(unquoted, words[1:])), []))
        elif is_open:
            found[-1].events.append(_event(words, number, line))
        elif first in _AUTOMATIC:
            raise CaseError(
                f"line {number}: {line.strip()[:60]!r} stands for many contingencies of a .sub file, which "
                'opfpy does not read. List them one by one, or use "n-1".'
            )
        else:
            raise CaseError(f"line {number}: expected CONTINGENCY, not {line.strip()[:60]!r}")
    if is_open:
        raise CaseError(f"line {len(lines)}: the file is cut off in contingency {found[-1].label}")
    if not found:
        raise CaseError("the file lists no contingency")
    return found


def _event(words: list[str], number: int, line: str) -> Event:
    spelled = " ".join(re.sub(r"\s", _BLANK_IN_QUOTES, word) for word in words).upper()
    for kind, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(spelled):
            *buses, name = match.groups()[::-1] if kind in _ID_FIRST else match.groups()
            name = unquoted((name or "").replace(_BLANK_IN_QUOTES, " "))
            return Event(kind, tuple(map(int, buses)), name, number)
    raise CaseError(f"line {number}: cannot study {line.strip()[:80]!r}: {_SUPPORTED}, with buses by number")
