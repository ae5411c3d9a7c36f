"""Loads that depend on the voltage (ZIP loads).

A bus draws `pd + pd_i V + pd_z V²` MW, and likewise `qd`. The four columns for constant current and constant
impedance are optional, each on its own.
"""

from __future__ import annotations

import numpy as np

from opfcore.arrays import Floats, Mask
from opfpy.network.table import Table

CONSTANT_CURRENT, CONSTANT_IMPEDANCE = ("pd_i", "qd_i"), ("pd_z", "qd_z")
ZIP_COLUMNS = CONSTANT_CURRENT + CONSTANT_IMPEDANCE


def load_part(bus: Table, part: tuple[str, str]) -> Floats | None:
    """Buses × 2: the MW and MVAr at 1 p.u. of one of the two parts. None if the table lacks it."""
    if part[0] not in bus and part[1] not in bus:
        return None
    return np.column_stack([bus[name] if name in bus else np.zeros(len(bus)) for name in part])


def active_load(bus: Table, vm: Floats | float = 1.0) -> Floats:
    """The MW that each bus draws at these voltages."""
    load = bus.pd
    for name, power in ("pd_i", 1), ("pd_z", 2):
        if name in bus:
            load = load + bus[name] * vm**power
    return load


def has_zip_load(bus: Table) -> Mask:
    found = np.zeros(len(bus), dtype=bool)
    for name in ZIP_COLUMNS:
        if name in bus:
            found |= bus[name] != 0
    return found


def has_load(bus: Table) -> Mask:
    return (bus.pd != 0) | (bus.qd != 0) | has_zip_load(bus)


def scaled_loads(bus: Table, factor: Floats | float) -> dict[str, Floats]:
    """Every column of load that the table has, times `factor`."""
    return {name: bus[name] * factor for name in ("pd", "qd", *ZIP_COLUMNS) if name in bus}


def at_constant_power(bus: Table, chosen: Mask) -> dict[str, Floats]:
    """The columns of load, with all of the chosen buses' load at 1 p.u. in `pd` and `qd`."""
    columns = {"pd": bus.pd.copy(), "qd": bus.qd.copy()}
    for name in ZIP_COLUMNS:
        if name in bus:
            columns[name[:2]] += bus[name] * chosen
            columns[name] = bus[name] * ~chosen
    return columns
