"""The energy of controllable storage units, which only a time series reads."""

from __future__ import annotations

from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.network.storage import ENERGY_COLUMNS
from opfpy.sources.pandapower.tables import numbers

_HALF_FULL = 50.0  # percent, where a unit does not say


def energy_columns(net: Any, kind: np.ndarray, position: np.ndarray) -> dict[str, Floats]:
    """For the generators of these kinds and positions in their tables; NaN where one is no storage unit."""
    is_storage = kind == "storage"
    if not is_storage.any():
        return {}
    least, most = numbers(net.storage, "min_e_mwh", 0), numbers(net.storage, "max_e_mwh", np.inf)
    with np.errstate(invalid="ignore"):
        initial = most * numbers(net.storage, "soc_percent", _HALF_FULL) / 100
    columns = np.full((len(ENERGY_COLUMNS), len(kind)), np.nan)
    columns[:, is_storage] = np.array([least, most, initial])[:, position[is_storage]]
    return dict(zip(ENERGY_COLUMNS, columns, strict=True))
