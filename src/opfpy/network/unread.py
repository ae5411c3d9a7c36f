"""What a case holds that the model does not read, and that could change the answer.

Whatever is left over is named, known or not. Only what is shown to be harmless stays quiet.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np

from opfcore.assembly.columns import all_polynomials
from opfpy.formats.matpower.mfile import SKIPPED_FIELD
from opfpy.formats.matpower.mfile import UNMODELLED_FIELD as UNMODELLED_FIELD
from opfpy.network.table import Table

# By table: texts on the tap changers or shunts that their range columns do not state exactly.
INEXACT_FIELDS = {"branch": "opfpy_inexact_taps", "bus": "opfpy_inexact_shunts"}

_OWN_PREFIX = "opfpy_"
# The members of the structs that the model reads, and those in which MATPOWER stores their results.
_READ_STRUCTS = {
    "reserves": {"zones", "req", "cost", "qty", "R", "Rmin", "Rmax", "prc", "mu", "totalcost", "igr"},
    "if": {"map", "lims", "P", "mu"},
}
# MATPOWER no longer reads `areas`; `order` and `internal` are a solver's own copy of the case.
_BOOKKEEPING = {"areas", "order", "internal"}
_RESULTS = {
    "om",
    "x",
    "mu",
    "var",
    "lin",
    "nle",
    "nli",
    "nln",
    "qdc",
    "nlc",
    "cost",
    "raw",
    "g",
    "dg",
    "soln",
}
_MODELLED_TOGGLES = re.compile(r"pypower\.toggle_(dcline|reserves|iflims)")

# A field is harmless if its name has a word of the first kind, and no others but of the second. So bus_coords
# is, and neither dynamic_rating nor storage_location.
_HARMLESS = re.compile(
    r"\w*names?|labels?|u?u?ids?|gentype|(gen)?fuels?|colou?rs?|descriptions?|comments?|notes?|meta(data)?|info"
    r"|\w*coord\w*|(bus)?geo\w*|gis|gps|(bus)?xy|x|y|lat(itude)?s?|long?(itude)?s?|latlong?|lonlat"
    r"|(bus)?loc(ations?)?|(bus)?pos(itions?)?|layout|plot|lengths?"
    r"|(gen)?dyn(amics?|data)?|genrou|gencls|gensal|machines?|exc(iters?)?|gov(ernors?)?|avr|pss|inertia|damping"
    r"|harmonics?|results?|solution"
)
_NEUTRAL = re.compile(
    r"bus(es)?|nodes?|gen(erator)?s?|branch(es)?|lines?|areas?|zones?|sub(station)?s?|case|source|system"
    r"|data|table|matrix|list|map|models?|param(eter)?s?|con|types?|km|opf|pf"
)

# These words only explain a finding. They play no part in making it.
_KINDS = {
    r"(bus|branch|gen)_?dc|dc_?(bus|branch|gen|grid)": "a DC grid",
    r"conv_?dc|dc_?conv|converters?|vsc": "AC/DC converters",
    r"softlims": "soft limits; see the option soft",
    r"\w+3p|buslink": "a three-phase grid",
    r"ne_\w+|\w+_ne": "candidates for expansion",
    r"A|l|u|N|Cw|H|fparm|z0|zl|zu": "MATPOWER's user constraints and costs",
}
_ROWS_NAMED = 5


def unread_fields(extra: Mapping[str, Any]) -> Iterator[str]:
    """A text for each field of `extra` that holds something of weight."""
    for name, value in extra.items():
        if name in _READ_STRUCTS and isinstance(value, Mapping):
            for member, table in value.items():
                if member not in _READ_STRUCTS[name] and _matters(str(member), table):
                    yield _described(f"{name}.{member}", table)
        elif name == SKIPPED_FIELD and isinstance(value, Mapping):
            for field, cause in value.items():
                if field not in extra and not _is_harmless(field):
                    yield f"the field {field}, whose code could not be run ({cause})"
        elif name == "userfcn":
            if _has_foreign_callback(value):
                yield "the callbacks in userfcn"
        elif name in _RESULTS and "success" in extra:
            continue
        elif _matters(str(name), value):
            yield _described(str(name), value)


def stated_omissions(extra: Mapping[str, Any], field: str = UNMODELLED_FIELD) -> list[str]:
    """What the reader or converter said that it left out."""
    stated = extra.get(field)
    if stated is None:
        return []
    if isinstance(stated, np.ndarray):
        stated = stated.ravel().tolist()
    return [str(text) for text in (stated if isinstance(stated, list | tuple) else [stated]) if text]


def unread_columns(key: str, table: Table, positions: Mapping[str, int]) -> Iterator[str]:
    """A text if any of these columns is filled for an element in service. Positions count from 1."""
    if key == "bus" and are_coordinates([table[name] for name in positions]):
        return
    in_service = table.type != 4 if key == "bus" else table.status != 0
    filled = [str(position) for name, position in positions.items() if _is_set(table[name][in_service]).any()]
    if filled:
        yield f"{_plural('column', filled)} {', '.join(filled)} of {key} (counted from 1)"


def unread_costs(key: str, cost: np.ndarray | None, status: np.ndarray) -> Iterator[str]:
    """A text if a row has values beyond those that its NCOST counts, as a decimal comma leaves them."""
    if cost is None or cost.shape[1] <= 4 or all_polynomials(cost, full=True):
        return
    used = np.where(cost[:, 0] == 1, 2, 1) * cost[:, 3]
    if used.min(initial=np.inf) >= cost.shape[1] - 4:
        return
    beyond = _is_set(cost[:, 4:]) & (np.arange(cost.shape[1] - 4) >= used[:, None])
    rows = np.flatnonzero(beyond.any(axis=1) & np.resize(status > 0, len(cost)))
    if len(rows):
        named = ", ".join(map(str, rows[:_ROWS_NAMED]))
        more = f" and {len(rows) - _ROWS_NAMED} more" if len(rows) > _ROWS_NAMED else ""
        yield (
            f"values beyond NCOST in {key} {_plural('row', rows)} {named}{more} "
            "(is NCOST too small, or a comma meant as a decimal mark?)"
        )


def _matters(name: str, value: Any) -> bool:
    if name in _BOOKKEEPING or name.startswith(_OWN_PREFIX) or _is_harmless(name):
        return False
    if name == "softlims":  # a text alone, hl_mod, makes a limit soft
        return isinstance(value, Mapping) and bool(value)
    # A single number, such as a frequency or a total, describes no equipment.
    return not isinstance(value, Number) and _holds_numbers(value)


def _is_harmless(name: str) -> bool:
    words = [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)]
    telling = [word for word in words if not _NEUTRAL.fullmatch(word)]
    return bool(telling) and all(map(_HARMLESS.fullmatch, telling))


def _holds_numbers(value: Any) -> bool:
    """Whether there is a number other than 0 and NaN in it."""
    if isinstance(value, Mapping):
        return any(map(_holds_numbers, value.values()))
    if hasattr(value, "toarray"):
        return bool(value.count_nonzero())
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        value = value.ravel().tolist()
    if isinstance(value, list | tuple):
        return any(_holds_numbers(item) for item in value if not isinstance(item, str))
    array = np.asarray(value)
    return array.dtype.kind in "biufc" and bool(_is_set(array).any())


def _is_set(values: np.ndarray) -> np.ndarray:
    return (values != 0) & ~np.isnan(values)


def are_coordinates(columns: Sequence[np.ndarray]) -> bool:
    """Two columns of degrees, which give most buses a place of their own."""
    if len(columns) != 2:
        return False
    points = np.column_stack(columns)
    points = points[_is_set(points).all(axis=1)]
    if not len(points) or np.abs(points).max() > 180 or np.abs(points).max(axis=0).min() > 90:
        return False
    are_shares = points.min() >= 0 and points.max() <= 1  # as of a load that depends on the voltage
    return not are_shares and 2 * len(np.unique(points, axis=0)) > len(columns[0])


def _has_foreign_callback(stages: Any) -> bool:
    if not isinstance(stages, Mapping):
        return False
    for stage, callbacks in stages.items():
        if stage in ("printpf", "savecase") or not isinstance(callbacks, list | tuple):
            continue
        for callback in callbacks:
            function = callback.get("fcn") if isinstance(callback, Mapping) else callback
            if not _MODELLED_TOGGLES.fullmatch(getattr(function, "__module__", None) or ""):
                return True
    return False


def _described(name: str, value: Any) -> str:
    details = [kind for pattern, kind in _KINDS.items() if re.fullmatch(pattern, name)]
    if getattr(value, "ndim", 0) == 2:
        rows = value.shape[0]
        details.append("1 row" if rows == 1 else f"{rows} rows")
    kind = "struct" if isinstance(value, Mapping) else "table"
    return f"the {kind} {name} ({', '.join(details)})" if details else f"the {kind} {name}"


def _plural(word: str, items: Any) -> str:
    return word if len(items) == 1 else f"{word}s"
