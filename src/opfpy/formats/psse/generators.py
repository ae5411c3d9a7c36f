"""Generators, and the voltage that each holds at its own bus."""

from __future__ import annotations

import numpy as np

from opfpy.formats.psse.buses import ISOLATED, PQ, PV, SWING, Buses, Columns, text_column
from opfpy.formats.psse.records import Records

_NO_LIMIT = 9999.0
_AT_LIMIT = 0.01  # MVAr; files round outputs and limits to about this
_BY_POWER_FACTOR, _FIXED_POWER_FACTOR = 2, 3  # WMOD


def regulated_rows(records: Records, buses: Buses) -> np.ndarray:
    """The bus whose voltage VS is. As in PSS/E, a unit falls back on its own if IREG cannot be regulated."""
    own, remote = buses.rows(records, "I"), buses.find(records.integers("IREG", 0))
    is_remote = (remote >= 0) & np.isin(buses.type[remote], (PQ, PV)) & (buses.type[own] != SWING)
    return np.where(is_remote, remote, own)


def generator_columns(records: Records, buses: Buses, base_mva: float) -> Columns:
    at, on = buses.rows(records, "I"), records.is_on("STAT")
    pg, qg = records.numbers("PG", 0.0), records.numbers("QG", 0.0)
    qmin, qmax = _reactive_limits(records, pg)
    pmax, pmin = records.numbers("PT", _NO_LIMIT), records.numbers("PB", -_NO_LIMIT)
    units, swapped = records.ids("ID"), _has_swapped_limits(records)
    return {
        "bus": buses.id[at],
        "pg": pg,
        "qg": qg,
        "qmax": qmax,
        "qmin": qmin,
        "vg": _setpoints(records, buses, on, qg, qmin, qmax),
        "mbase": records.numbers("MBASE", base_mva),
        "status": on.astype(float),
        "pmax": np.where(swapped, pmin, pmax),
        "pmin": np.where(swapped, pmax, pmin),
        "unit": text_column(units),
        "element": text_column(
            [f"unit {unit} at bus {bus}" for unit, bus in zip(units, buses.id[at].tolist(), strict=True)]
        ),
    }


def _has_swapped_limits(records: Records) -> np.ndarray:
    """Converted cases state a unit that consumes with a negative PT, and leave PB at 0."""
    return (records.numbers("PT", _NO_LIMIT) < 0) & (records.numbers("PB", -_NO_LIMIT) == 0)


def _bare_swing_buses(records: Records, buses: Buses) -> np.ndarray:
    """The rows of those that have no generator record."""
    return np.setdiff1d(np.flatnonzero(buses.type == SWING), buses.rows(records, "I"))


def infeed_columns(records: Records, buses: Buses, base_mva: float) -> Columns:
    """The generators that we add there, so that they are the slack of a power flow.

    Their limits are 0, which gives an OPF nothing that the file does not have, unless there is no other
    supply.
    """
    rows = _bare_swing_buses(records, buses)
    ones = np.ones(len(rows))
    columns = {"bus": buses.id[rows], "vg": buses.vm[rows], "mbase": base_mva * ones, "status": ones}
    columns["element"] = text_column([f"the infeed at swing bus {bus}" for bus in buses.id[rows]])
    limit = ones * (0.0 if records.is_on("STAT").any() else _NO_LIMIT)
    return columns | {"pmax": limit, "qmax": limit, "pmin": -limit, "qmin": -limit}


def _reactive_limits(records: Records, pg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A wind or solar unit may take them from its power factor."""
    qmin, qmax = records.numbers("QB", -_NO_LIMIT), records.numbers("QT", _NO_LIMIT)
    mode, factor = records.integers("WMOD", 0), records.numbers("WPF", 1.0)
    ranged, fixed = mode == _BY_POWER_FACTOR, mode == _FIXED_POWER_FACTOR
    factor = np.where(ranged | fixed, factor, 1.0)
    records.require("WPF", (factor != 0) & (np.abs(factor) <= 1), "{} is not a power factor")
    q = pg * np.sqrt(1 - factor**2) / factor
    return np.select([ranged, fixed], [-np.abs(q), q], qmin), np.select([ranged, fixed], [np.abs(q), q], qmax)


def _setpoints(
    records: Records, buses: Buses, on: np.ndarray, qg: np.ndarray, qmin: np.ndarray, qmax: np.ndarray
) -> np.ndarray:
    """VS; but the stored voltage where VS is that of another bus, or the plant cannot reach it."""
    at, scheduled = buses.rows(records, "I"), records.numbers("VS", 1.0)
    stored = buses.vm[at]
    room_up, room_down = (buses.total(at, on * room)[at] for room in (qmax - qg, qg - qmin))
    is_limited = np.where(stored < scheduled, room_up, room_down) <= _AT_LIMIT
    is_limited &= stored != 1  # a flat start says nothing about what the plant can reach
    let_go = (is_limited & on & (buses.type[at] == PV)) | (regulated_rows(records, buses) != at)
    return np.where(let_go & (stored > 0), stored, scheduled)


def generator_notes(records: Records, buses: Buses) -> dict[str, np.ndarray]:
    """What is approximated, with the numbers of the buses."""
    at, on = buses.rows(records, "I"), records.is_on("STAT")
    remote = on & (regulated_rows(records, buses) != at) & ~np.isin(buses.type[at], (PQ, ISOLATED))
    return {
        "remote voltage control: in a power flow these generators hold the stored voltage of their own bus":
            buses.id[at[remote]],
        "running generators on load buses (type 1) inject their PG and QG, though PSS/E may ignore them":
            buses.id[at[on & (buses.type[at] == PQ)]],
        "units with a negative PT and a PB of 0 are taken to range from PT to 0":
            buses.id[at[on & _has_swapped_limits(records)]],
        "a swing bus that has no generator is given one":
            buses.id[_bare_swing_buses(records, buses)],
    }  # fmt: skip
