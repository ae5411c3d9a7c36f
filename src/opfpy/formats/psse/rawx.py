"""RAWX: the records of version 35 as JSON tables, whose fields go by name."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from typing import Any

from opfpy.errors import CaseError
from opfpy.formats.psse import layout
from opfpy.formats.psse.records import Contents, Edit, Records, from_fields
from opfpy.formats.psse.substations import bus_places

_TABLES = {
    "case": "caseid", "bus": "bus", "load": "load", "fixed shunt": "fixshunt", "generator": "generator",
    "branch": "acline", "switching device": "sysswd", "transformer": "transformer", "area": "area",
    "two-terminal DC": "twotermdc", "VSC DC": "vscdc", "impedance correction": "impcor",
    "multi-terminal DC": "ntermdc", "zone": "zone", "FACTS": "facts", "switched shunt": "swshunt",
    "GNE": "gne", "induction machine": "indmach", "substation": "subswd", "system-wide": "general",
}  # fmt: skip
# The fields whose name is not that of the RAW file in lower case.
_RENAMED = {
    "ibus": "I", "jbus": "J", "kbus": "K", "iarea": "I", "izone": "I", "itable": "I", "loadid": "ID",
    "shntid": "ID", "machid": "ID", "rpu": "R", "xpu": "X", "bpu": "B", "dgenm": "DGENF", "tap": "T",
    "refact": "RE", "imfact": "IM",
}  # fmt: skip
_STATUS = {
    "fixed shunt": "STATUS", "substation": "STATUS", "switched shunt": "ST", "GNE": "ST",
    "induction machine": "ST",
}  # fmt: skip
_WINDING_RATE = re.compile(r"wdg(\d)rate")


def _raw_name(section: str, name: str) -> str:
    name = name.lower()
    if name == "stat":
        return _STATUS.get(section, "STAT")
    return _RENAMED.get(name) or _WINDING_RATE.sub(r"rate\1-", name).replace("_", "-").upper()


def _parsed(content: str) -> dict[str, Any]:
    """With the keys in lower case."""
    try:
        stored = json.loads(content, object_pairs_hook=lambda pairs: {k.lower(): v for k, v in pairs})
    except json.JSONDecodeError as error:
        raise CaseError(f"line {error.lineno}: the JSON is damaged or cut off: {error.msg}") from None
    except (ValueError, RecursionError):
        raise CaseError("the JSON holds a number too long, or is nested too deeply, to be a case") from None
    if not isinstance(stored, dict) or not isinstance(stored.get("network"), dict):
        raise CaseError('this JSON is not a RAWX case: it has no object "network"')
    return stored


def _rows(table: dict[str, Any]) -> list[Any]:
    """A table of settings has its one row in place of the list of rows."""
    data = table["data"]
    return data if not data or isinstance(data[0], list) else [data]


def _as_field(value: Any) -> str:
    return "" if value is None else f"'{value}'" if isinstance(value, str) else str(value)


def _records(section: str, table: Any) -> Records:
    match table:
        case None:
            return Records(section)
        case {"fields": list(names), "data": list()} if all(isinstance(name, str) for name in names):
            rows = _rows(table)
        case _:
            raise CaseError(f'the table {_TABLES[section]} needs a list of names "fields" and a list "data"')
    for position, row in enumerate(rows):
        if not isinstance(row, list) or len(row) > len(names):
            raise CaseError(
                f"row {position + 1}: {section} data: a row is a list of up to {len(names)} fields"
            )
    known = {name for line in layout.fields(section, layout.NEWEST) for name in line}
    places = {own: (0, k) for k, name in enumerate(names) if (own := _raw_name(section, name)) in known}
    if rows and not places and section != "system-wide":
        raise CaseError(f"the table {_TABLES[section]} has none of its usual fields")
    columns = {
        name: [_as_field(row[k]) if k < len(row) else "" for row in rows] for name, (_, k) in places.items()
    }
    return from_fields(section, columns, places=places)


def read(content: str) -> Contents:
    network = _parsed(content)["network"]
    found = {section: _records(section, network.get(name)) for section, name in _TABLES.items()}
    if len(found["case"]) != 1:
        raise CaseError("the table caseid, with the system's base, is missing or has several rows")
    threshold = found["system-wide"].numbers("THRSHZ", -1.0)
    stated = float(threshold[0]) if len(threshold) and threshold[0] >= 0 else None
    return Contents(found, stated, bus_places=bus_places(_nodes(network)))


def _nodes(network: dict[str, Any]) -> list[tuple[Any, ...]]:
    """Each substation node's bus, longitude and latitude."""
    try:
        substations, nodes = (
            [dict(zip(map(str.lower, table["fields"]), row, strict=False)) for row in _rows(table)]
            for table in (network["sub"], network["subnode"])
        )
        places = {each.get("isub"): (each.get("long"), each.get("lati")) for each in substations}
        return [(node.get("ibus"), *places.get(node.get("isub"), ())) for node in nodes]
    except (KeyError, TypeError):
        return []


def edited(content: str, edits: Iterable[Edit]) -> str:
    """The same tables with these fields replaced, a row on each line."""
    stored = _parsed(content)
    for records, name, row, value in edits:
        if name not in records.places:
            raise records.error(name, row, "the table has no such field to hold the new value")
        values, position = _rows(stored["network"][_TABLES[records.section]])[row], records.places[name][1]
        values += [None] * (position + 1 - len(values))
        values[position] = json.loads(value)
    return _dumped(stored, "") + "\n"


def _dumped(value: Any, indent: str) -> str:
    inner = indent + "    "
    if isinstance(value, dict) and len(inner) < 16:  # the file, the network and a table
        items = [f"{inner}{json.dumps(name)}:{_dumped(item, inner)}" for name, item in value.items()]
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], list):
        return "[\n" + ",\n".join(inner + json.dumps(row) for row in value) + f"\n{indent}]"
    return json.dumps(value)
