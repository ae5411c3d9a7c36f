"""Switched shunts: their present value, and the values that each bus's shunt can be switched to."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from opfpy.formats.psse.buses import Buses, Columns, text_column
from opfpy.formats.psse.records import Contents, Records

_LOCKED, _CONTINUOUS = 0, 2  # MODSW
_MOST_POSITIONS = 1000  # more are so close together that the shunt counts as continuous
_DECIMALS = 6  # of MVAr; sums of steps that agree to this are one position


@dataclass(frozen=True)
class Bank:
    """One adjustable record."""

    row: int
    present: float
    lowest: float
    highest: float
    positions: list[float] | None  # ascending; None if continuous


def banks_by_bus(records: Records, buses: Buses) -> dict[int, list[Bank]]:
    """By the bus's row."""
    at, present = buses.rows(records, "I"), records.numbers("BINIT", 0.0)
    mode, in_any_order = records.codes("MODSW", 1, range(7)), records.integers("ADJM", 0) == 1
    blocks = range(1, 9)
    counts = np.array([records.codes(f"N{k}", 0, range(_MOST_POSITIONS)) for k in blocks])
    steps = np.array([records.numbers(f"B{k}", 0.0) for k in blocks])
    counts *= np.logical_and.accumulate((counts != 0) & (steps != 0))  # the first zero ends the list
    counts *= np.array([records.integers(f"S{k}", 1) != 0 for k in blocks])
    banks = defaultdict(list)
    for row in np.flatnonzero(records.is_on("ST") & (mode != _LOCKED) & counts.any(axis=0)).tolist():
        own = [(n, b) for n, b in zip(counts[:, row].tolist(), steps[:, row].tolist(), strict=True) if n]
        lowest, highest = (sum(n * side(b, 0.0) for n, b in own) for side in (min, max))
        positions = None if mode[row] == _CONTINUOUS else _positions(own, in_any_order[row])
        banks[int(at[row])].append(Bank(row, float(present[row]), lowest, highest, positions))
    return banks


def _positions(blocks: list[tuple[int, float]], in_any_order: bool) -> list[float] | None:
    """Unless any order is allowed, the reactors or the capacitors are switched in as they are listed."""
    if in_any_order:
        return _sums([[k * step for k in range(count + 1)] for count, step in blocks])
    steps = [step for count, step in blocks for _ in range(count)]
    return _sums([[0.0, *accumulate(b for b in steps if b < 0), *accumulate(b for b in steps if b > 0)]])


def _sums(choices: list[list[float] | None]) -> list[float] | None:
    """Every sum of one value from each list."""
    sums = [0.0]
    for values in choices:
        if values is None:
            return None
        sums = sorted({round(total + value, _DECIMALS) for total in sums for value in values})
        if len(sums) > _MOST_POSITIONS:
            return None
    return sums


def shunt_columns(records: Records, buses: Buses, fixed: np.ndarray) -> Columns:
    """`bs` with the switched shunts added to the `fixed` ones, and its range."""
    records.texts("RMIDNT")  # an unclosed quote would hide the fields after it
    bs = fixed + buses.total(buses.rows(records, "I"), records.is_on("ST") * records.numbers("BINIT", 0.0))
    lowest, highest = np.full((2, len(buses)), np.nan)
    steps, uneven = np.zeros(len(buses)), [""] * len(buses)
    for bus, banks in banks_by_bus(records, buses).items():
        rest = round(float(bs[bus]) - sum(bank.present for bank in banks), 2 * _DECIMALS)
        lowest[bus] = rest + sum(bank.lowest for bank in banks)
        highest[bus] = rest + sum(bank.highest for bank in banks)
        if positions := _sums([bank.positions for bank in banks]):
            steps[bus], gaps = len(positions) - 1, np.diff(positions)
            if len(gaps) and np.ptp(gaps) > 10.0**-_DECIMALS:
                uneven[bus] = " ".join(f"{rest + value:.12g}" for value in positions)
    return {
        "bs": bs, "bs_min": lowest, "bs_max": highest, "bs_steps": steps, "bs_positions": text_column(uneven),
    }  # fmt: skip


def shunt_ids(contents: Contents, buses: Buses) -> np.ndarray:
    """For each bus the shunts in service that make up its `gs` and `bs`: "shunt 1, switched shunt 1"."""
    in_record = (contents["bus"].numbers("GL", 0.0) != 0) | (contents["bus"].numbers("BL", 0.0) != 0)
    names = ["shunt 1" if is_there else "" for is_there in in_record.tolist()]
    for kind, section, status in (
        ("shunt", "fixed shunt", "STATUS"),
        ("switched shunt", "switched shunt", "ST"),
    ):
        records = contents[section]
        at, ids = buses.rows(records, "I").tolist(), records.ids("ID")
        for row in np.flatnonzero(records.is_on(status)).tolist():
            names[at[row]] += f"{', ' if names[at[row]] else ''}{kind} {ids[row]}"
    return text_column(names)


def settings(banks: list[Bank], total: float) -> list[float]:
    """A value for each bank of one bus, which sum to `total`. They are on steps where that can be done."""
    reached: dict[float, list[float]] = {0.0: []}
    stepped = [bank for bank in banks if bank.positions]
    for bank in stepped:
        nearest_last = sorted(bank.positions or (), key=lambda value: -abs(value - bank.present))
        reached = {
            round(so_far + value, _DECIMALS): [*values, value]
            for value in nearest_last
            for so_far, values in reached.items()
        }
        if len(reached) > _MOST_POSITIONS:
            stepped, reached = [], {0.0: []}
            break
    smooth = [bank for bank in banks if bank not in stepped]
    low, high = sum(bank.lowest for bank in smooth), sum(bank.highest for bank in smooth)
    best = min(reached, key=lambda part: max(low - (total - part), total - part - high, 0))
    values = dict(zip((bank.row for bank in stepped), reached[best], strict=True))
    rest = total - best
    for bank in smooth + stepped:  # what is left goes where there is room
        before = values.get(bank.row, 0.0)
        values[bank.row] = min(max(before + rest, bank.lowest), bank.highest)
        rest -= values[bank.row] - before
    values[banks[0].row] += rest
    return [values[bank.row] for bank in banks]
