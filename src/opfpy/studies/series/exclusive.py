"""Keeps a storage unit from charging and discharging in the same period.

The model allows both at once, which burns energy in the unit's losses, and pays when a price is negative. To
forbid it is a yes-or-no choice for each unit and period. This finds good choices, not provably the best.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from opfcore.arrays import Floats, Mask
from opfpy.network.periods import Periods
from opfpy.results.result import Result

Solve = Callable[[Periods, Result], Result]
Choose = Callable[[Floats, Floats, Mask], Mask]  # from charge and discharge: where a unit is to discharge

_NEGLIGIBLE = 100  # times tol: p.u. lost, or share of the objective, that may be the solver's own inaccuracy
_ROUNDS = 6  # each forbids what the last one found; the last settles every period


def make_exclusive(solve: Solve, net: Periods, relaxed: Result) -> Result:
    """`relaxed` is an optimum in which a unit may do both."""
    if not (both := _does_both(net, relaxed)).any():
        return relaxed
    result = _settle(solve, net, relaxed, _as_the_balance)
    noise = _NEGLIGIBLE * relaxed.tol * abs(relaxed.objective)
    if result.success and result.objective <= relaxed.objective + noise:
        return result
    other = _settle(solve, net, relaxed, _by_turns)
    if other.success and not (result.success and result.objective <= other.objective):
        result = other
    period, unit = np.argwhere(both)[0]
    found = f"storage {unit} in period {period}" + (f" and {both.sum() - 1} more" if both.sum() > 1 else "")
    if result.success:
        cost = net.hours * (result.objective - relaxed.objective)
        result.message += (
            f"; storage would charge and discharge at once ({found}), and was held to one of the two, which "
            f"adds {cost:,.6g} to the total"
        )
        return result
    if result._stop and result._stop.is_interruption:
        return result
    relaxed.status = "failed"
    relaxed.message = (
        f"the only schedule found has storage charge and discharge at the same time ({found}), to burn power "
        "that has nowhere else to go. That is not physical; lower PMIN or add load."
    )
    return relaxed


def _powers(net: Periods, result: Result) -> Floats:
    """Charge and discharge, each periods × units."""
    return np.array([result._readings[name].value for name in ("charge", "discharge")]).reshape(
        2, net.count, -1
    )


def _does_both(net: Periods, result: Result) -> Mask:
    """Without losses it does no harm: only the difference counts."""
    loss = 1 / net.storage.discharge_efficiency - net.storage.charge_efficiency
    burnt = _powers(net, result).min(axis=0) * loss.reshape(net.count, -1)
    return burnt > _NEGLIGIBLE * result.tol * net.base_mva / net.count


def _settle(solve: Solve, net: Periods, result: Result, choose: Choose) -> Result:
    for left in reversed(range(_ROUNDS)):
        if not result.success or not (both := _does_both(net, result)).any():
            break
        both |= not left
        charge, discharge = _powers(net, result)
        discharges, units = choose(charge, discharge, both), net.storage.copy()
        units.charge_max[(both & discharges).ravel()] = 0
        units.discharge_max[(both & ~discharges).ravel()] = 0
        net = replace(net, storage=units)
        result = solve(net, result)
    return result


def _as_the_balance(charge: Floats, discharge: Floats, both: Mask) -> Mask:
    """What the grid sees of each unit keeps its sign."""
    return discharge > charge


def _by_turns(charge: Floats, discharge: Floats, both: Mask) -> Mask:
    """Discharge in the same share of the periods as of the power: the same cycling, spread over time."""
    share = np.where(both, discharge / np.maximum(charge + discharge, 1e-300), 0)
    return np.diff(np.rint(np.cumsum(share, axis=0)), axis=0, prepend=0) > 0
