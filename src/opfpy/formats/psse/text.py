"""PSS/E's fields: commas or blanks part them, quotes protect them, and a slash begins a comment."""

from __future__ import annotations

import re

# An apostrophe inside a name does not close it: one that no separator follows ('O'Donnell'), or one before
# the quote that does stand at the next comma ('Kings' Cross',).
_QUOTED_OR_COMMENT = re.compile(
    r"""['"/](?:
        (?<=/)[^\n]*
      | (?<![^\s,]')(?<=')(?:[^'\n]++|'(?=[^\s,/])|'(?=[^',\n]*+',))*+'?
      | (?<![^\s,]")(?<=")(?:[^"\n]++|"(?=[^\s,/]))*+"?
    )""",
    re.VERBOSE,
)
_BLANKS_BETWEEN = re.compile(r" (?<=[^ ,\n] ) *+(?=[^ ,\n])")
_FIELD = re.compile(r" *([^ ,]*) *(,?)")
_HIDE, _SHOW = str.maketrans(", ", "\x01\x02"), str.maketrans("\x01\x02", ", ")
QUOTES = ("'", '"')


def _hidden(match: re.Match[str]) -> str:
    return "" if match[0][0] == "/" else match[0].translate(_HIDE)


def _masked(text: str) -> str:
    """Without comments, and with no separator inside quotes. What is left keeps its place in its line."""
    return _QUOTED_OR_COMMENT.sub(_hidden, text.replace("\t", " "))


def comma_separated(lines: list[str]) -> list[str]:
    """The lines with exactly one comma between fields, and no blanks. `unquoted` restores a field's text."""
    if not lines:
        return []
    return _BLANKS_BETWEEN.sub(",", _masked("\n".join(lines))).replace(" ", "").split("\n")


def split(line: str) -> list[str]:
    return comma_separated([line])[0].split(",")


def unquoted(field: str) -> str:
    if field.startswith(QUOTES):
        field = field[1:].removesuffix(field[0])
    return field.translate(_SHOW).strip()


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
