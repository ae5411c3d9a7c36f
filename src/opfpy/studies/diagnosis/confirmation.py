"""Solves a diagnosis' relaxed network, so that it is known to solve or said not to be."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from opfpy.network.model import Network
from opfpy.results.result import Result

_ROUNDS = 3  # each widens what the last still found in the way
_UNCONFIRMED = "The relaxed network was not confirmed to solve"


def confirm_relaxed(result: Result, solve: Callable[[Network], Result]) -> None:
    """Replace the result's diagnosis. `solve` solves a network as its user would, from nothing."""
    if (diagnosis := result.diagnosis) is None:
        return
    relaxed, violations = diagnosis.relaxed, list(diagnosis.violations)
    for _ in range(_ROUNDS):
        trial = solve(relaxed)
        if trial.success:
            result.diagnosis = replace(diagnosis, relaxed=relaxed, violations=violations, confirmed=True)
            return
        if trial.diagnosis is None:
            break
        named = {(each.quantity, each.index, each.side) for each in violations}
        violations += [
            each for each in trial.diagnosis.violations if (each.quantity, each.index, each.side) not in named
        ]
        relaxed = trial.diagnosis.relaxed
    summary = f"{diagnosis.summary} {_UNCONFIRMED}: its solve ended {trial.status!r}."
    if result.message == diagnosis.summary:
        result.message = summary
    result.diagnosis = replace(diagnosis, summary=summary)
