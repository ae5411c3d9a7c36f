"""The option `ramp`, as MW an hour for each generator."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.errors import CaseError
from opfpy.network.model import Network
from opfpy.network.profiles import Profiles
from opfpy.options import checks
from opfpy.problems.options import table_rows

# MATPOWER's ramp rates and the minutes that each stands for. The longest that is given says most of an hour.
_RATES = {"ramp_agc": 1, "ramp_10": 10, "ramp_30": 30}


def ramp_rates(net: Network, profiles: Profiles, ramp: Any) -> Floats:
    """Infinite where a generator is free."""
    share = np.full(len(net.gen), np.inf)
    if isinstance(ramp, str):
        checks.choice("ramp", ramp, ("case",))
        return _of_case(net)
    if isinstance(ramp, Mapping):
        rows = table_rows(net, "gen", [checks.whole("a key of ramp", row) for row in ramp], "ramp")
        share[rows] = [checks.number(f"ramp[{row}]", each, 0, finite=False) for row, each in ramp.items()]
    elif ramp is not None:
        share[:] = checks.number("ramp", ramp, least=0, finite=False)
    # A unit that has a size only in its profile would otherwise be unable to move.
    size = np.where(
        net.gen.pmax, np.abs(net.gen.pmax), np.abs(profiles.column(net, "gen", "pmax")).max(axis=0)
    )
    return share * np.where((share > 0) & (share < np.inf), size, 1)


def _of_case(net: Network) -> Floats:
    rates = np.full(len(net.gen), np.inf)
    for name, minutes in _RATES.items():
        rates = np.where(net.gen[name] > 0, net.gen[name] * 60 / minutes, rates)
    if np.isinf(rates).all():
        raise CaseError(
            f'ramp="case": {net.name} has no ramp rates (RAMP_30, RAMP_10 or RAMP_AGC). Give a share.'
        )
    return rates
