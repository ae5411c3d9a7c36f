"""Lines and switching devices, and the ties of zero impedance among them."""

from __future__ import annotations

import numpy as np

from opfcore.arrays import as_indices
from opfcore.sparse.sparse import components
from opfpy.formats.psse.buses import PV, SWING, Buses, Columns, text_column
from opfpy.formats.psse.records import Records

DEFAULT_THRESHOLD = 1e-4  # PSS/E's THRSHZ, in p.u.
# A tie stays a branch, so that it keeps its flow, its rating and its outage. At this reactance its ends
# agree to the five decimals of a file at 500 MVA, and rounding in its flow stays far below the solvers'
# tolerances.
TIE_REACTANCE = 1e-6
RATINGS = {"rate_a": 1, "rate_b": 2, "rate_c": 3}


def line_columns(records: Records, buses: Buses, threshold: float) -> Columns:
    """A switching device is a line with only a reactance."""
    r = records.numbers("R", 0.0)
    x = records.numbers("X", DEFAULT_THRESHOLD if records.section == "switching device" else np.nan)
    plain = {"b": "B", "g_from": "GI", "b_from": "BI", "g_to": "GJ", "b_to": "BJ"}
    plain |= {column: f"RATE{k}" for column, k in RATINGS.items()}
    first, second = (buses.id[buses.rows(records, name)] for name in "IJ")
    circuits, kind = records.ids("CKT"), "line" if records.section == "branch" else "switch"
    ends = zip(first.tolist(), second.tolist(), circuits, strict=True)
    return {
        "from_bus": first,
        "to_bus": second,
        "element": text_column([f"{kind} {i}-{j} circuit {circuit}" for i, j, circuit in ends]),
        "r": r,
        "x": np.where((r == 0) & (np.abs(x) <= threshold), TIE_REACTANCE, x),
        "status": ((records.codes("STAT", 1, range(3)) != 0) & (first != second)) * 1.0,  # 2: stuck closed
        "circuit": text_column(circuits),
        "name": text_column(records.texts("NAME")),
    } | {column: records.numbers(name, 0.0) for column, name in plain.items()}


def agree_across_ties(gen: Columns, lines: Columns, buses: Buses) -> None:
    """Tied buses are one, so their generators get one set-point: the swing bus's, or else the first."""
    tied = (lines["r"] == 0) & (lines["x"] == TIE_REACTANCE) & (lines["status"] != 0)
    if not tied.any():
        return
    ends = buses.find(lines["from_bus"][tied]), buses.find(lines["to_bus"][tied])
    group = components(len(buses), *map(as_indices, ends))
    at = buses.find(gen["bus"])
    holding = np.flatnonzero((gen["status"] > 0) & np.isin(at, ends) & np.isin(buses.type[at], (PV, SWING)))
    holding = holding[np.argsort(buses.type[at[holding]] != SWING, kind="stable")]
    _, first, own = np.unique(group[at[holding]], return_index=True, return_inverse=True)
    gen["vg"][holding] = gen["vg"][holding[first[own]]]


def line_notes(records: Records, buses: Buses) -> dict[str, np.ndarray]:
    """What is approximated, with the numbers of the buses."""
    at = buses.rows(records, "I")
    loops = (at == buses.rows(records, "J")) & (records.integers("STAT", 1) != 0)
    return {"lines from a bus to itself are left out": buses.id[at[loops]]}
