"""Finds the records of a RAW file, and writes fields back into them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from opfcore.text.fields import beginning_with, spans, split
from opfpy.errors import CaseError
from opfpy.formats.psse import layout
from opfpy.formats.psse.records import Contents, Edit, Records, from_fields, from_lines
from opfpy.formats.psse.substations import bus_places

_END = re.compile(r"""\s*+(?:(['"]?)0\1|[Qq])(?![^\s,/])""")  # of a section, or with Q of the file
_QUIT = re.compile(r"\s*[Qq](?![^\s,/])")
_NO_DATA = re.compile(r"\s*(?:/|$)")
_UNUSUAL = re.compile(rf"\s*+(?:[/@]|$)|{_END.pattern}")  # all that cannot simply begin a record
_UNUSUAL_FIRST = "/@'\"0Qq"
_THIRD_FIELD = re.compile(r"\s*[^\s,]*+\s*+,?\s*+[^\s,]*+\s*+,?\s*+([^\s,/]*)")
_KEYWORD = re.compile(r"\s*[A-Za-z]{2}")
_VERSION_IN_COMMENT = re.compile(r"PSS\S{0,4}E\W{1,2}(\d\d)\b", re.IGNORECASE)
_LINE_END = re.compile(r"(\r\r\n|\r\n|\r|\n)")
_QUOTES = ("'", '"')
_POINTS_A_LINE = 6  # of an impedance correction table, from version 34
_VALUES_A_LINE = 10  # of a GNE device
_UNREAD = ("multi-section line", "inter-area transfer", "owner")  # nothing in them bears on a solution
_FIRST_FIELDS_ONLY = ("multi-terminal DC", "FACTS", "GNE", "induction machine", "substation")


class _Scanner:
    """Walks through the lines. Their numbers count from 1."""

    def __init__(self, content: str) -> None:
        if (damaged := content.find("\0")) >= 0:
            line = content.count("\n", 0, damaged) + 1
            raise CaseError(f"line {line}: a zero byte; the file is damaged, or is not text")
        self.lines = lines = content.split("\n")
        while len(lines) > 1 and not lines[-1].strip():
            lines.pop()
        lines[-1] = lines[-1].rstrip()
        self._unusual = {k + 1 for k in beginning_with(lines, _UNUSUAL_FIRST) if _UNUSUAL.match(lines[k])}
        headers = {k for k in self._unusual if _is_header(self.lines[k - 1])}
        self._pending = [k for k in range(len(self.lines), 0, -1) if k not in headers]
        self.section = "case"
        self.nodes: list[list[str]] = []  # of the substations passed: a bus, a longitude and a latitude

    def peek(self) -> str | None:
        """The line that begins the next record."""
        while self._pending:
            line = self.lines[self._pending[-1] - 1]
            if not _NO_DATA.match(line):
                return line
            self._pending.pop()
        return None

    def take(self) -> int:
        if not self._pending:
            raise CaseError(f"line {len(self.lines)}: the file is cut off in the {self.section} data")
        return self._pending.pop()

    def starts(self) -> Iterable[int]:
        """The first line of each record up to the section's end, which is passed. A closing Q stays."""
        pending, unusual = self._pending, self._unusual
        while True:
            while pending and pending[-1] not in unusual:
                yield pending.pop()
            if (line := self.peek()) is not None and _END.match(line):
                break
            yield self.take()
        if not _QUIT.match(line):
            self.take()

    def fields(self, number: int) -> list[str]:
        return split(self.lines[number - 1])

    def records(self, names: list[list[str]], numbers: list[int]) -> Records:
        """`numbers` has the lines of one record after another."""
        matrix = np.array(numbers, dtype=np.int64).reshape(-1, len(names)).T
        return from_lines(self.section, names, self.lines, matrix, self.section not in _FIRST_FIELDS_ONLY)

    def counts(self, number: int, names: list[str], first: int) -> list[int]:
        """The whole numbers that say how many lines follow, from position `first` on."""
        given = dict(zip(names, self.fields(number)[first:], strict=False))
        one = from_fields(self.section, {name: [given.get(name, "")] for name in names}, [number])
        return [int(one.codes(name, 0, range(len(self.lines)))[0]) for name in names]


def _is_header(line: str) -> bool:
    return line.lstrip().startswith("@!")


def read(content: str) -> Contents:
    scanner = _Scanner(content)
    if scanner.peek() is None:
        raise CaseError("the file is empty")
    first = scanner.take()
    case = scanner.records(layout.fields("case", layout.NEWEST), [first])
    case.codes("IC", 0, range(2))
    scanner.take(), scanner.take()  # the titles, whatever they look like
    threshold = _system_wide_data(scanner)
    stated = _version(case, scanner.lines[first - 1], scanner.peek() or "")
    version = min(stated, layout.NEWEST)
    found = {name: Records(name) for name in layout.SECTIONS} | {"case": case}
    order, ends_after = layout.sections(version), ""
    for previous, section in pairwise(["case", *order]):
        scanner.section, line = section, scanner.peek()
        if line is None and order.index(section) > order.index("transformer"):
            ends_after = previous if order.index(section) <= order.index("switched shunt") else ""
            break
        if section == "switching device" and _lacks_switching_devices(scanner):
            continue
        names = layout.fields(
            section, _shunt_version(line, version) if section == "switched shunt" else version
        )
        found[section] = _read_section(scanner, names, version)
        if stated > layout.NEWEST:
            _check_header(scanner.lines, found[section], names, stated)
    if (line := scanner.peek()) is not None and stated > layout.NEWEST and not _END.match(line):
        raise CaseError(
            f"line {scanner.take()}: version {stated} has a section here that opfpy does not know"
        )
    return Contents(found, threshold, ends_after, bus_places(scanner.nodes))


def _version(case: Records, first_line: str, first_bus: str) -> int:
    version = int(case.integers("REV", 0)[0])
    if not version:  # versions 29 and 30 have no REV, and other programs leave it out
        named = _VERSION_IN_COMMENT.search(first_line)
        has_shunts = len(split(first_bus)) in (10, 11)
        version = int(named[1]) if named else 30 if has_shunts else 33
    if version < layout.OLDEST:
        raise case.error(
            "REV", 0, f"this is version {version}; opfpy reads versions {layout.OLDEST} to {layout.NEWEST}"
        )
    return version


def _shunt_version(line: str | None, version: int) -> int:
    """Versions 29 and 30 differ only in a switched shunt's RMPCT, and are not always told apart."""
    if version <= 30 and line:
        for position, entry in enumerate(split(line)[5:7]):
            if entry.startswith(_QUOTES):
                return 29 + position
    return version


def _system_wide_data(scanner: _Scanner) -> float | None:
    """Pass this section, which programs other than PSS/E may leave out. Returns its THRSHZ."""
    threshold = None
    while (line := scanner.peek()) and _KEYWORD.match(line):
        number = scanner.take()
        if given := re.search(r"THRSHZ\s*=\s*([^\s,/]*)", line, re.IGNORECASE):
            setting = from_fields("system-wide", {"THRSHZ": [given[1]]}, [number])
            threshold = float(setting.numbers("THRSHZ")[0])
    if line and _END.match(line) and not _QUIT.match(line):
        scanner.take()
    return threshold


def _lacks_switching_devices(scanner: _Scanner) -> bool:
    """Whether the transformers follow the branches at once, as some programs write it."""
    line = scanner.peek()
    if line is None:
        return False
    if _END.match(line):
        return "END OF TRANSFORMER" in line.upper()
    third, fourth = [*split(line), "", "", ""][2:4]  # K and CKT, or CKT and X
    return not third.startswith((*_QUOTES, "@", "*")) and (len(fourth) <= 2 or fourth[0] in _QUOTES)


def _read_section(scanner: _Scanner, names: list[list[str]], version: int) -> Records:
    section = scanner.section
    if section == "impedance correction":
        return _correction_points(scanner, version)
    if section == "substation":
        numbers = [switch for first in scanner.starts() for switch in _substation_switches(scanner, first)]
    elif section == "transformer":
        numbers = [line for first in scanner.starts() for line in _transformer_lines(scanner, first)]
    elif section in ("multi-terminal DC", "GNE"):
        numbers = [line for first in scanner.starts() for line in _device_lines(scanner, first)]
    elif len(names) == 1:
        numbers = list(scanner.starts())
    else:  # a DC line and its two converters
        numbers = [line for first in scanner.starts() for line in (first, scanner.take(), scanner.take())]
    if section == "transformer" and version == 34 and numbers:
        # Some programs put NOD where version 35 has it; then VMI stands in the place of the whole NTP.
        steps = scanner.fields(numbers[2])[names[2].index("NTP1") :]
        names = layout.fields(section, 35) if steps and "." in steps[0] else names
    if section in _UNREAD:
        return Records(section)
    return scanner.records(names, numbers)


def _transformer_lines(scanner: _Scanner, first: int) -> list[int]:
    third = _THIRD_FIELD.match(scanner.lines[first - 1])
    has_three = bool(third and third[1].strip("+-0."))
    return [first, scanner.take(), scanner.take(), scanner.take(), scanner.take() if has_three else 0]


def _device_lines(scanner: _Scanner, first: int) -> list[int]:
    """The lines that say whether it is in service. Those that the first one announces are passed."""
    kept = [first]
    if scanner.section == "GNE":
        (terminals,) = scanner.counts(first, ["NTERM"], 2)
        values = scanner.counts(first, ["NREAL", "NINTG", "NCHAR"], 3 + terminals)
        kept.append(scanner.take())
        more = sum(-(-count // _VALUES_A_LINE) for count in values)
    else:
        more = sum(scanner.counts(first, ["NCONV", "NDCBS", "NDCLN"], 1))
    for _ in range(more):
        scanner.take()
    return kept


def _substation_switches(scanner: _Scanner, first: int) -> list[int]:
    nodes, switches, _terminals = (list(scanner.starts()) for _ in range(3))
    place = scanner.fields(first)[2:4][::-1]
    scanner.nodes += [scanner.fields(node)[2:3] + place for node in nodes]
    return switches


def _correction_points(scanner: _Scanner, version: int) -> Records:
    """From version 34 the factors are complex, and a table goes on until a point of zeros or a short line."""
    size = 3 if version >= 34 else 2
    points, numbers = [], []
    for number in scanner.starts():
        table, *values = scanner.fields(number)
        while True:
            values += [""] * (-len(values) % size)
            found = [values[k : k + size] for k in range(0, len(values), size)]
            used = [point for point in found if "".join(point[1:]).upper().strip("+-0.E")]
            points += [(table, *point, "")[:4] for point in used]
            numbers += [number] * len(used)
            is_open = size == 3 and len(used) == len(found) >= _POINTS_A_LINE
            if not is_open or len(split(scanner.peek() or "")) < size:
                break
            number = scanner.take()
            values = scanner.fields(number)
    (names,) = layout.fields(scanner.section, version)
    columns = {name: [point[k] for point in points] for k, name in enumerate(names)}
    return from_fields(scanner.section, columns, numbers)


def _check_header(lines: list[str], records: Records, names: list[list[str]], version: int) -> None:
    """A later version is read if the `@!` lines above each section begin with the fields that we know."""
    if not len(records) or records.section == "substation":
        return
    first = top = int(records.first_lines[0]) - 1
    while top and _is_header(lines[top - 1]):
        top -= 1
    headers = [re.sub(r"""[\s'"@!]""", "", line).upper() for line in lines[top:first]]
    if records.section == "impedance correction":
        names = [["I", "T1", "RE(F1)", "IM(F1)"]]
    if records.section == "VSC DC":  # its converters share one header
        names = [names[0], [name[:-1] for name in names[1]]]
    for expected, header in zip(names, [*headers, *[""] * len(names)], strict=False):
        rest = header.replace(",", "")  # PSS/E itself leaves a comma out
        for name in expected:
            if not rest.startswith(name):
                found = f"has no {name} in its place" if header else "is missing"
                raise CaseError(
                    f"line {first + 1}: this is version {version}, which opfpy reads only where it is laid "
                    f"out like version {layout.NEWEST}, but the @! header of the {records.section} data "
                    f"{found}. Save the case as version {layout.NEWEST}."
                )
            rest = rest.removeprefix(name)


def edited(content: str, edits: Iterable[Edit]) -> str:
    """The text, which still has its own line ends, with these fields replaced."""
    by_line: dict[int, dict[int, str]] = defaultdict(dict)
    for records, name, row, value in edits:
        by_line[records.line(name, row)][records.places[name][1]] = value
    pieces = _LINE_END.split(content)
    for number, values in by_line.items():
        pieces[2 * (number - 1)] = with_fields(pieces[2 * (number - 1)], values)
    return "".join(pieces)


def with_fields(line: str, values: dict[int, str]) -> str:
    """The line with the fields at these positions replaced, in their columns where there is room."""
    found, pieces, done = spans(line), [], 0
    for position, (begin, end) in enumerate(found):
        old = line[begin:end]
        if position in values:
            old = ((" " if old[:1].isspace() else "") + values[position]).rjust(len(old))
        pieces += [line[done:begin], old]
        done = end
    left_out = ["," + values.get(position, "") for position in range(len(found), max(values) + 1)]
    return "".join(pieces + left_out) + line[done:]
