"""Solves the PGLib cases and compares each objective with the published one."""

import argparse
import math
import sys
from statistics import median
from typing import NamedTuple

import opfpy
from bench import docs, pglib

SOLVE_OPTIONS = {
    "coordinates": str,
    "linear_solver": str,
    "block_size": int,
    "kernels": str,
    "method": str,
    "threads": int,
    "time_limit": float,
}


class Run(NamedTuple):
    case: pglib.Case
    status: str
    objective: float
    iterations: int
    seconds: float

    @property
    def is_reached(self) -> bool:
        return self.status == "optimal" and self.case.is_reached(self.objective)

    @property
    def verdict(self) -> str:
        return f"{self.case.excess(self.objective):+.3%}" if self.status == "optimal" else self.status

    def __str__(self) -> str:
        return (
            f"{self.case.label:24}{self.iterations:4} iterations {self.seconds:8.3f} s"
            f"{self.objective:14.6e} {self.verdict:>9}{'' if self.is_reached else ' !'}"
        )


def summary(runs: list[Run]) -> str:
    iterations = [run.iterations for run in runs]
    figures = {
        "Cases": len(runs),
        "Optimal": sum(run.status == "optimal" for run in runs),
        "At most 0.02% above the published cost": sum(run.is_reached for run in runs),
        "Median iterations": f"{median(iterations):g}",
        "Most iterations": max(iterations),
        "Seconds in all": sum(run.seconds for run in runs),
    }
    misses = [f"{run.case.label} ({run.verdict})" for run in runs if not run.is_reached]
    missed = [f"Not reached: {', '.join(misses)}."] if misses else []
    return "\n\n".join([docs.table(list(figures), [list(figures.values())], 0), *missed, docs.machine()])


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.sweep", description=__doc__)
    for name, kind in SOLVE_OPTIONS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, help="as for opfpy.solve")
    parser.add_argument("--min-buses", type=int, default=0)
    parser.add_argument("--max-buses", type=int, default=math.inf)
    parser.add_argument("--write", metavar="REGION", help="put the summary there in docs/performance.md")
    arguments = parser.parse_args()
    options = {name: value for name in SOLVE_OPTIONS if (value := getattr(arguments, name)) is not None}
    runs = []
    for case in pglib.cases(arguments.min_buses, arguments.max_buses):
        try:
            result = opfpy.solve(case.name, **options)
        except opfpy.CaseError as error:
            parser.error(str(error))
        runs.append(Run(case, result.status, result.objective, result.iterations, result.seconds))
        print(runs[-1], flush=True)
    if not runs:
        parser.error("no case has that many buses")
    print(f"\n{summary(runs)}")
    if arguments.write:
        docs.replace_region("performance.md", arguments.write, summary(runs))
    return int(any(run.status != "optimal" for run in runs))


if __name__ == "__main__":
    sys.exit(main())
