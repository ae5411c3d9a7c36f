"""Two-terminal and VSC DC lines, each at its scheduled flow. All is in kV, kA and MW."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from opfpy.formats.psse.buses import Buses, Columns, text_column
from opfpy.formats.psse.records import Records

_BLOCKED, _BY_CURRENT = 0, 2  # MDC
_HOLDS_DC_VOLTAGE, _HOLDS_POWER = 1, 2  # TYPE
_HOLDS_AC_VOLTAGE = 1  # MODE
_NO_LIMIT = 9999.0
_BRIDGE = 3 * math.sqrt(2) / math.pi  # a six-pulse bridge's DC voltage at no load, for 1 kV of AC
_LOSS_ROUNDS = 20  # a converter loses a few percent, so each round gains more than a digit


class _End(NamedTuple):
    """One end of each line."""

    row: np.ndarray  # of the bus
    p: np.ndarray  # taken from the AC grid
    q: np.ndarray  # given to it
    qmin: np.ndarray
    qmax: np.ndarray
    vm: np.ndarray
    holds: np.ndarray  # whether it holds that voltage


def _columns(records: Records, buses: Buses, on: np.ndarray, sending: _End, receiving: _End) -> Columns:
    columns = {
        "from_bus": buses.id[sending.row],
        "to_bus": buses.id[receiving.row],
        "status": on.astype(float),
        "pf": sending.p, "pmin": sending.p, "pmax": sending.p,
        "pt": -receiving.p,
        "loss0": sending.p + receiving.p,
        "name": text_column(records.texts("NAME")),
        "element": text_column([f"DC line {name}".strip() for name in records.texts("NAME")]),
    }  # fmt: skip
    for side, end in ("f", sending), ("t", receiving):
        columns |= {f"q{side}": end.q, f"qmin{side}": end.qmin, f"qmax{side}": end.qmax, f"v{side}": end.vm}
        columns[f"holds_v{side}"] = end.holds.astype(float)
    return columns


def _current(voltage: np.ndarray, r: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The smaller root of (voltage + r I) I = p, or NaN."""
    return 2 * p / (voltage + np.sqrt(voltage**2 + 4 * r * p))


def two_terminal_columns(records: Records, buses: Buses) -> Columns:
    mode = records.codes("MDC", _BLOCKED, range(3))
    on, r, compounding = mode != _BLOCKED, records.numbers("RDC", 0.0), records.numbers("RCOMP", 0.0)
    demand, voltage = on * records.numbers("SETVL", 0.0), np.where(on, records.numbers("VSCHD", 0.0), 1.0)
    records.require("VSCHD", voltage > 0, "{} is not a DC voltage")
    # VSCHD holds at a point RCOMP away from the inverter. A negative demand is the inverter's.
    to_meter = np.where(demand > 0, r, 0) - compounding
    by_power = _current(voltage, to_meter, np.abs(demand) * (mode != _BY_CURRENT))
    records.require("SETVL", np.isfinite(by_power), "the line's resistance is too high to carry {} MW")
    current = np.where(mode == _BY_CURRENT, np.abs(demand) / 1000, by_power)
    inverter = voltage - compounding * current
    ends = (
        _bridge(records, buses, "R", inverter + r * current, current),
        _bridge(records, buses, "I", inverter, current),
    )
    return _columns(records, buses, on, *ends)


def _bridge(records: Records, buses: Buses, end: str, voltage: np.ndarray, current: np.ndarray) -> _End:
    """At the stored AC voltage, with the tap moved if the firing angle would leave its range."""
    row, sign = buses.rows(records, f"IP{end}"), 1 if end == "R" else -1

    def field(name: str, default: float) -> np.ndarray:
        return records.numbers(name + end, default)

    count, vm = np.maximum(field("NB", 1.0), 1), np.where(buses.vm[row] > 0, buses.vm[row], 1.0)
    terminal = voltage + sign * 2 * count * field("RC", 0.0) * current  # behind the transformer's resistance
    overlap_drop = count * 3 / math.pi * np.abs(field("XC", 0.0)) * current
    least, most = np.sort(np.radians([field("ANMN", 0.0), field("ANMX", 90.0)]), axis=0).clip(
        0, math.radians(89)
    )
    no_load = (
        count
        * _BRIDGE
        * vm
        * field("EBAS", 0.0)
        * field("TR", 1.0)
        / np.where(field("TAP", 1.0) > 0, field("TAP", 1.0), 1)
    )
    no_load = no_load.clip(
        (terminal + overlap_drop) / np.cos(least), (terminal + overlap_drop) / np.cos(most)
    )
    records.require(
        f"IP{end}", (terminal > 0) & (no_load > 0), "the converter at bus {} has no DC voltage left"
    )
    begin, finish = (np.arccos(((terminal + s * overlap_drop) / no_load).clip(-1, 1)) for s in (1, -1))
    overlaps = finish - begin > 1e-6
    tangent = np.where(
        overlaps,
        (2 * (finish - begin) + np.sin(2 * begin) - np.sin(2 * finish))
        / np.where(overlaps, np.cos(2 * begin) - np.cos(2 * finish), 1),
        np.tan(begin),
    )
    q = -terminal * current * tangent
    return _End(row, sign * terminal * current, q, q, q, vm, np.zeros(len(row), dtype=bool))


def vsc_first_sends(records: Records) -> np.ndarray:
    """Whether converter 1 is the from end. A positive DCSET is power given to the AC grid."""
    first_sets_power = records.integers("TYPE1", 0) == _HOLDS_POWER
    return np.where(first_sets_power, records.numbers("DCSET1", 0.0) < 0, records.numbers("DCSET2", 0.0) >= 0)


def _both(records: Records, name: str, default: float) -> np.ndarray:
    return np.array([records.numbers(f"{name}{end}", default) for end in (1, 2)])


def _is_switched_on(records: Records) -> np.ndarray:
    return records.is_on("MDC") & (_both(records, "TYPE", 0.0) != 0).all(axis=0)


def _vsc_powers(records: Records) -> np.ndarray:
    """Two rows: what each converter takes from the AC grid. NaN if the settings give no such state."""
    kind, setting, r = _both(records, "TYPE", 0.0), _both(records, "DCSET", 0.0), records.numbers("RDC", 0.0)
    sets_power, sets_voltage = kind == _HOLDS_POWER, kind == _HOLDS_DC_VOLTAGE
    voltage, given = (setting * sets_voltage).sum(axis=0), (setting * sets_power).sum(axis=0)
    voltage[~(sets_power.any(axis=0) & (voltage > 0))] = np.nan
    fixed, per_amp, least = (_both(records, name, 0.0) for name in ("ALOSS", "BLOSS", "MINLOSS"))  # in kW
    current = np.zeros(len(records))  # towards the converter that holds the power
    for _ in range(_LOSS_ROUNDS):
        loss = np.maximum(fixed + per_amp * 1000 * np.abs(current), least) / 1000
        current = _current(voltage, -r, given + (loss * sets_power).sum(axis=0))
    return np.where(np.isnan(current), np.nan, np.where(sets_power, -given, voltage * current + loss))


def vsc_columns(records: Records, buses: Buses) -> Columns:
    both, p = partial(_both, records), _vsc_powers(records)
    on = _is_switched_on(records) & np.isfinite(p).all(axis=0)
    p = np.where(on, p, 0.0)
    row, ac_setting = np.array([buses.rows(records, f"IBUS{end}") for end in (1, 2)]), both("ACSET", 1.0)
    holds = both("MODE", 1.0) == _HOLDS_AC_VOLTAGE
    for end in 1, 2:
        is_factor = (ac_setting[end - 1] != 0) & (np.abs(ac_setting[end - 1]) <= 1)
        records.require(f"ACSET{end}", holds[end - 1] | is_factor | ~on, "{} is not a power factor")
    factor = np.where(holds | ~on, 1.0, ac_setting)
    q = -p * np.sqrt(1 - factor**2) / factor
    rating = both("SMAX", 0.0)
    room = np.where(rating > 0, np.sqrt(np.maximum(rating**2 - p**2, 0)), np.inf)
    qmin, qmax = (
        np.where(holds, both(name, v).clip(-room, room), q)
        for name, v in (("MINQ", -_NO_LIMIT), ("MAXQ", _NO_LIMIT))
    )
    vm = np.where(holds & (vsc_regulated_rows(records, buses) == row), ac_setting, buses.vm[row])
    ends, first_sends = (
        _End(row, p, q, qmin, qmax, np.where(vm > 0, vm, 1.0), holds),
        vsc_first_sends(records),
    )
    sending, receiving = (
        _End(*(np.where(first, *pair) for pair in ends)) for first in (first_sends, ~first_sends)
    )
    return _columns(records, buses, on, sending, receiving)


def vsc_regulated_rows(records: Records, buses: Buses) -> np.ndarray:
    """Two rows: the bus whose voltage each converter's ACSET is."""
    remote = np.array([buses.find(records.integers(f"VSREG{end}", 0)) for end in (1, 2)])
    return np.where(remote >= 0, remote, [buses.rows(records, f"IBUS{end}") for end in (1, 2)])


def dcline_notes(two_terminal: Records, vsc: Records, buses: Buses) -> dict[str, np.ndarray]:
    """What is approximated, with the numbers of the buses."""
    running = two_terminal.integers("MDC", _BLOCKED) != _BLOCKED
    own = np.array([buses.rows(vsc, f"IBUS{end}") for end in (1, 2)])
    holds = np.array([vsc.integers(f"MODE{end}", 1) == _HOLDS_AC_VOLTAGE for end in (1, 2)])
    return {
        "two-terminal DC lines keep their DC voltage and reactive demand, whatever the AC voltage":
            buses.id[buses.rows(two_terminal, "IPR")[running]],
        "remote voltage control: in a power flow VSC converters hold their own bus's stored voltage":
            buses.id[own[holds & _is_switched_on(vsc) & (vsc_regulated_rows(vsc, buses) != own)]],
        "VSC DC lines are left out that do not set one DC voltage, and one power that they can carry":
            buses.id[own[0, _is_switched_on(vsc) & np.isnan(_vsc_powers(vsc)).any(axis=0)]],
    }  # fmt: skip
