"""What the searches over controls share."""

from __future__ import annotations

from collections.abc import Callable

from opfpy.problems.options import ProblemOptions
from opfpy.results.result import Result

Solve = Callable[[ProblemOptions, str | Result], Result]


class Interrupted(Exception):
    """A solve ran into a limit that holds for all of them."""

    def __init__(self, result: Result) -> None:
        self.result = result


def trial(solve: Solve, options: ProblemOptions, start: str | Result) -> Result:
    result = solve(options, start)
    if result._stop and result._stop.is_interruption:
        raise Interrupted(result)
    return result


def worse_by(result: Result, other: Result) -> float:
    return (result.objective - other.objective) * (-1 if result.objective_name == "loadability" else 1)
