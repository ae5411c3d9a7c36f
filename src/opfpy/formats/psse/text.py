"""PSS/E's fields: commas or blanks part them, quotes protect them, and a slash begins a comment."""

from __future__ import annotations

import re

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# An apostrophe inside a name does not close it: one that no separator follows ('O'Donnell'), or one before
# the quote that does stand at the next comma ('Kings' Cross',).
_AFTER_APOSTROPHE = r"""(?<![^\s,]')[^'\n]*+(?:'(?=[^\s,/]|[^',\n]*+',)[^'\n]*+)*+'?"""
_AFTER_QUOTE = r"""(?<![^\s,]")[^"\n]*+(?:"(?=[^\s,/])[^"\n]*+)*+"?"""
_QUOTED_OR_COMMENT = re.compile(
    rf"""(['"/](?:(?<=/)[^\n]*|(?<='){_AFTER_APOSTROPHE}|(?<="){_AFTER_QUOTE}))"""
)
_IN_APOSTROPHES = re.compile(
    f"('{_AFTER_APOSTROPHE})"
)  # all that most sections need, and far quicker to find
_FIELD = re.compile(r" *([^ ,]*) *(,?)")
_HIDDEN_COMMA, _HIDDEN_BLANK = "\x01", "\x02"
_BLANK, _COMMA, _LINE_FEED = b" ,\n"
QUOTES = ("'", '"')
LONGEST_FIELD = 255  # in bytes. A column is as wide as its longest field, and PSS/E's longest has 40
_LEADING = np.tri(LONGEST_FIELD + 1, LONGEST_FIELD, -1, np.uint8)  # row k begins with k ones


def _masked(text: str) -> str:
    """Without comments, and with no separator inside quotes. What is left keeps its place in its line."""
    pattern = _QUOTED_OR_COMMENT if "/" in text or '"' in text else _IN_APOSTROPHES
    pieces = pattern.split(text.replace("\t", " "))
    hidden = {
        found: "" if found[0] == "/" else found.replace(",", _HIDDEN_COMMA).replace(" ", _HIDDEN_BLANK)
        for found in set(pieces[1::2])
    }
    pieces[1::2] = map(hidden.__getitem__, pieces[1::2])
    return "".join(pieces)


def split(line: str) -> list[str]:
    """The fields of one line. `unquoted` gives the text of each."""
    found = _FIELD.findall(_masked(line).rstrip(" "))
    ends_with_comma = len(found) > 1 and found[-2][1]
    return [field for field, _ in (found if ends_with_comma or len(found) == 1 else found[:-1])]


def _is_text(letters: np.ndarray) -> np.ndarray:
    return (letters != _COMMA) & (letters != _LINE_FEED)


def _comma_separated(masked: bytes) -> np.ndarray:
    """Without blanks, and with a comma where blanks alone parted two fields."""
    spaced, packed = (np.frombuffer(each, np.uint8) for each in (masked, masked.translate(None, b" ")))
    kept, is_text = spaced != _BLANK, _is_text(packed)
    was_text, adjoins = kept & _is_text(spaced), is_text[:-1] & is_text[1:]
    if np.count_nonzero(adjoins) == np.count_nonzero(was_text[:-1] & was_text[1:]):
        return packed
    return np.insert(packed, np.flatnonzero(adjoins & ~kept[:-1][kept[1:]]) + 1, _COMMA)


class Fields:
    """What `split` gives for each of many lines, by column, and with no Python object for each field."""

    def __init__(self, lines: list[str]) -> None:
        packed = _comma_separated(_masked("\n".join(["", *lines, ""])).encode())
        self._windows = sliding_window_view(
            np.append(packed, np.zeros(LONGEST_FIELD, np.uint8)), LONGEST_FIELD
        )
        self._separators = np.flatnonzero(~_is_text(packed))
        line_feeds = np.flatnonzero(packed[self._separators] == _LINE_FEED)
        self._first, self.counts = line_feeds[:-1], np.diff(line_feeds)

    def _lengths(self) -> np.ndarray:
        return np.diff(self._separators) - 1

    def filled_counts(self) -> np.ndarray:
        """For each line, how many fields it has up to its last that is not empty."""
        ends = np.where(self._lengths() > 0, np.arange(1, len(self._separators)), 0)
        return np.maximum(np.maximum.reduceat(ends, self._first) - self._first, 0)

    def too_long(self) -> np.ndarray:
        """The lines with a field beyond the limit."""
        return np.searchsorted(self._first, np.flatnonzero(self._lengths() > LONGEST_FIELD), "right") - 1

    def column(self, position: int) -> np.ndarray:
        """As byte strings, empty where a line is too short."""
        is_given = position < self.counts
        before = self._first + position * is_given
        start = self._separators[before] + 1
        length = (self._separators[before + 1] - start) * is_given
        width = int(length.max(initial=1))
        letters = self._windows[start, :width] * _LEADING[length, :width]
        return letters.view(f"S{width}").ravel()


def unquoted(field: str) -> str:
    if field.startswith(QUOTES):
        field = field[1:].removesuffix(field[0])
    return field.replace(_HIDDEN_COMMA, ",").replace(_HIDDEN_BLANK, " ").strip()


def is_unclosed(field: str) -> bool:
    return field.startswith(QUOTES) and not field[1:].endswith(field[0])


def with_fields(line: str, values: dict[int, str]) -> str:
    """The line with the fields at these positions replaced, in their columns where there is room."""
    masked = _masked(line).rstrip(" ")
    pieces, done, comma = [], 0, ","
    for position in range(max(values) + 1):
        match = _FIELD.match(masked, done)
        assert match  # the pattern takes the empty text too
        if done == len(masked) and not comma:  # the line leaves its last fields out
            pieces.append("," + values.get(position, ""))
            continue
        old = line[done : match.end(1)]
        if position in values:
            old = ((" " if old[:1].isspace() else "") + values[position]).rjust(len(old))
        pieces += [old, line[match.end(1) : match.end()]]
        done, comma = match.end(), match[2]
    return "".join(pieces) + line[done:]
