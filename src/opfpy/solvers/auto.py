"""The methods by name, and the order in which "auto" tries them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from opfpy.nlp import Start
from opfpy.solvers.complementarity import JacobianSmoothing, Semismooth, Smoothing
from opfpy.solvers.correctors import (
    CompositeNewton,
    MultipleCentrality,
    MultiplePredictorCorrector,
    PredictorCorrector,
)
from opfpy.solvers.interior import PrimalDual
from opfpy.solvers.method import Method
from opfpy.solvers.monitor import Monitor, Outcome
from opfpy.solvers.newton import NewtonSystem

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (
        PrimalDual,
        PredictorCorrector,
        CompositeNewton,
        MultiplePredictorCorrector,
        MultipleCentrality,
        Smoothing,
        Semismooth,
        JacobianSmoothing,
    )
}


class Attempt(NamedTuple):
    method: Method
    start: Callable[[], Start]


def plan(method: Method | None, starts: Sequence[Callable[[], Start]]) -> list[Attempt]:
    """A named method runs alone from the first start; None, for "auto", goes on to safer ones."""
    return [Attempt(method or MultipleCentrality(), starts[0])]


def run(system: NewtonSystem, attempts: Iterable[Attempt], monitor: Monitor) -> Outcome:
    for method, start in attempts:
        outcome = method._run(system, start(), monitor)
        if outcome.is_final:
            break
    return outcome
