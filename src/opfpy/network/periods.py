"""The periods of a time series as one network, each of them an island with its own loads, limits and costs.

Like the states of a SCOPF (topology.py) they lie side by side, so that no part and no kernel needs to
know how many there are. The two compose: a contingency of this network is an outage in every period.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Floats
from opfpy.network.model import Network
from opfpy.network.table import Table


@dataclass(eq=False, repr=False, kw_only=True)
class Periods(Network):
    """Each table holds the rows of the first period, then those of the second, and so on."""

    count: int
    hours: float
    ramp: Floats  # MW by which each generator may differ from its output a period earlier
    # bus, charge_max, discharge_max (MW), qmin, qmax (MVAr), charge_efficiency, discharge_efficiency, and
    # in MWh energy_min and energy_max at the end of the period and `initial` before the first.
    storage: Table
    is_coupled: bool = True  # else they only share a solve
    shares: Floats | None = None  # once solved, 2 × periods: the objective, and its part for soft limits

    def period(self, table: str, rows: np.ndarray) -> np.ndarray:
        return rows // max(len(getattr(self, table)) // self.count, 1)
