"""From the records of a RAW or RAWX file to a MATPOWER case dict."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from opfpy.formats.psse import dclines, generators, lines, shunts
from opfpy.formats.psse.buses import Buses, Columns, bus_columns
from opfpy.formats.psse.records import Contents
from opfpy.formats.psse.transformers import Transformers

# MATPOWER's matrices. Other columns go by name.
MATRICES = {
    "bus": ["id", "type", "pd", "qd", "gs", "bs", "area", "vm", "va", "base_kv", "zone", "vmax", "vmin"],
    "gen": ["bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "status", "pmax", "pmin"]
    + [f"#{k}" for k in range(10)]
    + ["apf"],
    "branch": [
        "from_bus",
        "to_bus",
        "r",
        "x",
        "b",
        "rate_a",
        "rate_b",
        "rate_c",
        "tap",
        "shift",
        "status",
        "angmin",
        "angmax",
    ],
    "dcline": [
        "from_bus",
        "to_bus",
        "status",
        "pf",
        "pt",
        "qf",
        "qt",
        "vf",
        "vt",
        "pmin",
        "pmax",
        "qminf",
        "qmaxf",
        "qmint",
        "qmaxt",
        "loss0",
        "loss1",
    ],
}
END_SHUNTS = ("g_from", "b_from", "g_to", "b_to")
_RANGE_LIMITS = ("tap_min", "tap_max", "shift_min", "shift_max", "bs_min", "bs_max")
_BUSES_NAMED = 5


@dataclass(frozen=True, eq=False)
class Conversion:
    """Branches are the lines, the switching devices, then the windings. Star buses follow the file's."""

    contents: Contents
    base_mva: float
    buses: Buses
    transformers: Transformers
    tables: dict[str, Columns]


def convert(contents: Contents) -> Conversion:
    base_mva = contents["case"].numbers("SBASE", 100.0)
    contents["case"].require("SBASE", base_mva > 0, "{} is not a base in MVA")
    base, buses = float(base_mva[0]), Buses(contents["bus"])
    bus = bus_columns(contents, buses)
    units = contents["generator"]
    gen = _joined(
        generators.generator_columns(units, buses, base), generators.infeed_columns(units, buses, base)
    )
    threshold = lines.DEFAULT_THRESHOLD if contents.tie_threshold is None else contents.tie_threshold
    plain = _joined(
        *(lines.line_columns(contents[name], buses, threshold) for name in ("branch", "switching device"))
    )
    lines.agree_across_ties(gen, plain, buses)
    transformers = Transformers(contents["transformer"], buses)
    branch = _joined(plain, transformers.branch_columns(contents["impedance correction"], base))
    branch |= {"angmin": np.full(len(branch["r"]), -360.0), "angmax": np.full(len(branch["r"]), 360.0)}
    for group in END_SHUNTS, ("star",), ("name",):  # only files that use them get these columns
        if not any(branch[name].astype(bool).any() for name in group):
            branch = {name: column for name, column in branch.items() if name not in group}
    dcline = _joined(
        dclines.two_terminal_columns(contents["two-terminal DC"], buses),
        dclines.vsc_columns(contents["VSC DC"], buses),
    )
    bus |= shunts.shunt_columns(contents["switched shunt"], buses, bus["bs"])
    bus["shunts"] = shunts.shunt_ids(contents, buses)
    tables = {
        "bus": _joined(bus, transformers.star_columns(bus)),
        "gen": gen,
        "branch": branch,
        "dcline": dcline,
    }
    return Conversion(contents, base, buses, transformers, tables)


def _joined(*parts: Columns) -> Columns:
    """One below the other. Where a part lacks a column it has zeros, empty texts, or no range."""
    joined = {}
    for name, example in {name: column for part in parts for name, column in part.items()}.items():
        blank = "" if example.dtype == object else np.nan if name in _RANGE_LIMITS else 0
        pieces = [
            part[name] if name in part else np.full(_length(part), blank, example.dtype) for part in parts
        ]
        joined[name] = np.concatenate(pieces)
    return joined


def _length(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def case_dict(conversion: Conversion) -> dict[str, Any]:
    case: dict[str, Any] = {"version": "2", "baseMVA": conversion.base_mva}
    added: dict[str, Any] = {}
    for key, columns in conversion.tables.items():
        if key == "dcline" and not _length(columns):
            continue
        zeros = np.zeros(_length(columns))
        case[key] = np.column_stack([columns.get(name, zeros) for name in MATRICES[key]]).astype(float)
        added[key] = {
            name: column.astype(str) if column.dtype == object else column  # which is far quicker to copy
            for name, column in columns.items()
            if name not in MATRICES[key]
        }
    case |= {"bus_name": added["bus"].pop("name").tolist(), "opfpy_columns": added}
    for section, name in ("area", "ARNAME"), ("zone", "ZONAME"):
        if len(records := conversion.contents[section]):
            case[f"opfpy_{section}s"] = {"number": records.integers("I"), "name": records.texts(name)}
    if places := conversion.contents.bus_places:
        case["bus_coordinates"] = np.array(places)
    if unmodelled := _unmodelled(conversion):
        case["opfpy_unmodelled"] = unmodelled
    return case


def row_lines(conversion: Conversion) -> dict[str, np.ndarray]:
    """The line on which the record behind each row begins."""
    contents, transformers = conversion.contents, conversion.transformers
    units, windings = contents["generator"].first_lines, contents["transformer"].first_lines

    def of(*sections: str) -> list[np.ndarray]:
        return [contents[section].first_lines for section in sections]

    return {
        "bus": np.concatenate([*of("bus"), windings[transformers.has_three]]),
        "gen": np.pad(units, (0, _length(conversion.tables["gen"]) - len(units))),
        "branch": np.concatenate([*of("branch", "switching device"), windings[transformers.record]]),
        "dcline": np.concatenate(of("two-terminal DC", "VSC DC")),
    }


def _unmodelled(conversion: Conversion) -> list[str]:
    contents, buses = conversion.contents, conversion.buses
    counts = {
        "FACTS devices": contents["FACTS"].integers("MODE", 1) != 0,
        "multi-terminal DC lines": contents["multi-terminal DC"].integers("MDC", 0) != 0,
        "GNE devices": contents["GNE"].integers("ST", 1) != 0,
        "induction machines": contents["induction machine"].integers("ST", 1) != 0,
    }
    found = [f"{kind} are left out ({on.sum()} in service)" for kind, on in counts.items() if on.any()]
    if opened := np.count_nonzero(contents["substation"].integers("STATUS", 1) == 0):
        found.append(
            f"switches inside substations are left out ({opened} open): each bus is taken as one node"
        )
    notes = generators.generator_notes(contents["generator"], buses) | conversion.transformers.notes()
    notes |= dclines.dcline_notes(contents["two-terminal DC"], contents["VSC DC"], buses)
    notes |= lines.line_notes(contents["branch"], buses)
    for note, numbers in notes.items():
        if len(named := np.unique(numbers)):
            more = f" and {len(named) - _BUSES_NAMED} more" if len(named) > _BUSES_NAMED else ""
            found.append(f"{note} (at bus {', '.join(map(str, named[:_BUSES_NAMED]))}{more})")
    if contents.ends_after:
        found.append(
            f"whatever followed the {contents.ends_after} data: the file ends there without a Q, "
            "and may be cut off"
        )
    return found
