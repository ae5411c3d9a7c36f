"""Solves the PGLib cases and compares each objective with the published one.

With --controls: least losses and least cost with free controls on the typical cases, beside the lowest known.
"""

import argparse
import math
import sys
from statistics import median
from typing import Any, NamedTuple

import opfpy
from bench import docs, free_controls, pglib

SOLVE_OPTIONS = {
    "coordinates": str,
    "linear_solver": str,
    "block_size": int,
    "kernels": str,
    "method": str,
    "threads": int,
    "time_limit": float,
}


class Problem(NamedTuple):
    label: str
    case: str
    options: dict[str, Any]
    reference: float | None


class Run(NamedTuple):
    problem: Problem
    status: str
    objective: float
    iterations: int
    seconds: float

    @property
    def excess(self) -> float | None:
        """How far above the reference an optimum is, as a share of it."""
        reference = self.problem.reference
        return self.objective / reference - 1 if reference and self.status == "optimal" else None

    @property
    def is_reached(self) -> bool:
        return self.excess is not None and self.excess <= pglib.TOLERANCE

    @property
    def is_missed(self) -> bool:
        return not self.is_reached if self.problem.reference else self.status != "optimal"

    @property
    def verdict(self) -> str:
        return self.status if self.excess is None else f"{self.excess:+.3%}"

    def __str__(self) -> str:
        return (
            f"{self.problem.label:24}{self.iterations:4} iterations {self.seconds:8.3f} s"
            f"{self.objective:14.6e} {self.verdict:>9}{' !' if self.is_missed else ''}"
        )


def plain_problems(cases: list[pglib.Case]) -> list[Problem]:
    return [Problem(case.label, case.name, {}, case.objective) for case in cases]


def control_problems(cases: list[pglib.Case]) -> list[Problem]:
    return [
        Problem(
            f"{case.label} {name}",
            case.name,
            options,
            free_controls.LOWEST_KNOWN.get(case.label, {}).get(name),
        )
        for case in cases
        if case.is_typical
        for name, options in free_controls.PROBLEMS.items()
    ]


def _work(runs: list[Run]) -> dict[str, object]:
    iterations = [run.iterations for run in runs]
    return {
        "Median iterations": f"{median(iterations):g}",
        "Most iterations": max(iterations),
        "Seconds in all": sum(run.seconds for run in runs),
    }


def _named(heading: str, runs: list[Run]) -> list[str]:
    names = ", ".join(f"{run.problem.label} ({run.verdict})" for run in runs)
    return [f"{heading}: {names}."] if runs else []


def summary(runs: list[Run]) -> str:
    figures = {
        "Cases": len(runs),
        "Optimal": sum(run.status == "optimal" for run in runs),
        "At most 0.02% above the published cost": sum(run.is_reached for run in runs),
        **_work(runs),
    }
    missed = _named("Not reached", [run for run in runs if run.is_missed])
    return "\n\n".join([docs.table(list(figures), [list(figures.values())], 0), *missed])


def controls_summary(runs: list[Run]) -> str:
    groups = {
        f"Least {name}": [run for run in runs if run.problem.options == options]
        for name, options in free_controls.PROBLEMS.items()
    }
    groups |= {"Both": runs, "With a known value": [run for run in runs if run.problem.reference]}
    rows = [
        {
            "Problems": name,
            "Count": len(own),
            "Optimal": sum(run.status == "optimal" for run in own),
            "At most 0.02% above the lowest known": (
                f"{sum(run.is_reached for run in own)} of {sum(bool(run.problem.reference) for run in own)}"
            ),
            **_work(own),
        }
        for name, own in groups.items()
        if own
    ]
    unfinished = _named("Not optimal", [run for run in runs if run.status != "optimal"])
    higher = _named(
        "At a higher local optimum", [run for run in runs if run.status == "optimal" and run.is_missed]
    )
    table = docs.table(list(rows[0]), [list(row.values()) for row in rows])
    return "\n\n".join([table, *unfinished, *higher])


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.sweep", description=__doc__)
    for name, kind in SOLVE_OPTIONS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, help="as for opfpy.solve")
    parser.add_argument("--controls", action="store_true", help="solve the two problems with free controls")
    parser.add_argument("--min-buses", type=int, default=0)
    parser.add_argument("--max-buses", type=int, default=math.inf)
    parser.add_argument("--write", metavar="REGION", help="put the summary there in docs/performance.md")
    arguments = parser.parse_args()
    options = {name: value for name in SOLVE_OPTIONS if (value := getattr(arguments, name)) is not None}
    make, summarise = (
        (control_problems, controls_summary) if arguments.controls else (plain_problems, summary)
    )
    runs = []
    for problem in make(pglib.cases(arguments.min_buses, arguments.max_buses)):
        try:
            result = opfpy.solve(problem.case, **problem.options, **options)
        except opfpy.CaseError as error:
            parser.error(str(error))
        runs.append(Run(problem, result.status, result.objective, result.iterations, result.seconds))
        print(runs[-1], flush=True)
    if not runs:
        parser.error("no case has that many buses")
    print(f"\n{summarise(runs)}")
    if arguments.write:
        docs.record("performance.md", arguments.write, summarise(runs))
    return int(any(run.status != "optimal" for run in runs))


if __name__ == "__main__":
    sys.exit(main())
