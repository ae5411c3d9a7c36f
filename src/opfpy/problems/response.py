"""How generators share an imbalance: the option `participation`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.errors import CaseError
from opfpy.network.model import Network
from opfpy.network.names import Names
from opfpy.options import checks

PARTICIPATIONS = ("pmax", "apf")


def checked_participation(given: Any) -> str | dict[int, float] | None:
    if isinstance(given, Mapping):
        return {
            checks.whole("a key of participation", row): checks.number(
                f"participation[{row}]", factor, least=0
            )
            for row, factor in given.items()
        }
    if not isinstance(given, str | None):
        raise checks.bad("participation", given, '"pmax", "apf" or a dict by row')
    return given if given is None else str(checks.choice("participation", given, PARTICIPATIONS))


def participation_factors(net: Network, participation: str | dict[int, float] | None) -> Floats | None:
    """For each row of the generators; they add up to 1. None stands for a single slack."""
    if participation is None:
        return None
    gen = net.gen
    if isinstance(participation, dict):
        if unknown := [row for row in participation if not 0 <= row < len(gen)]:
            raise CaseError(
                f"participation: {net.name} has no gen {unknown[0]}; its rows are 0 to {len(gen) - 1}"
            )
        factors = np.zeros(len(gen))
        factors[list(participation)] = list(participation.values())
    else:
        factors = gen.pmax.clip(0) if participation == "pmax" else gen.apf
    factors = np.where(gen.status > 0, factors, 0.0)
    if (unfit := ~(np.isfinite(factors) & (factors >= 0))).any():
        row = int(unfit.argmax())
        raise CaseError(
            f"participation: {Names(net).row('gen', row)} has the {participation} {factors[row]:g}, "
            "but a factor must be finite and at least 0. Give the factors as a dict by row."
        )
    if not factors.any():
        what = participation if isinstance(participation, str) else "factor"
        raise CaseError(f"participation: no running generator of {net.name} has a {what} above 0")
    return factors / factors.sum()
