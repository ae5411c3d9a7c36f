"""Compares the methods: `python -m bench.methods` remakes the tables of docs/methods.md."""

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from statistics import median
from typing import Any, NamedTuple

import opfpy
from bench import docs, pglib
from opfpy.engine import COORDINATES
from opfpy.solvers.auto import METHODS
from tests.support.optima import CLASSIC, Optimum

NAMES = ("auto", *METHODS)
LOSSES = [each for each in CLASSIC if each.options["objective"] == "losses"]
ENDINGS = ("Reached", "Other optimum", "Out of time", "Failed")

# On IEEE 30, 57, 118 and 300: Torres' tables 7.20 and 7.31, table 4 of Torres and Quintana, Simoni's 6.7.
PAPERS_ITERATIONS = {
    "primal-dual": (10, 13, 15, 14),
    "predictor-corrector": (7, 8, 9, 9),
    "composite-newton": (7, 8, 9, 9),
    "multiple-predictor-corrector": (7, 8, 10, 9),
    "multiple-centrality": (8, 10, 12, 12),
    "smoothing": (9, 9, 10, 11),
    "jacobian-smoothing": (7, 9, 11, 19),
    "byrd-omojokun": (5, 5, 4, 10),
    "modified-byrd-omojokun": (5, 5, 4, 11),
    "sl1qp": (6, 6, 4, 11),
}
SIMONI_OF_100 = {
    "primal-dual": 80,
    "predictor-corrector": 67,
    "byrd-omojokun": 93,
    "modified-byrd-omojokun": 93,
    "sl1qp": 96,
}

load = cache(opfpy.load)


class Run(NamedTuple):
    ending: str
    iterations: int
    seconds: float

    @property
    def reached(self) -> bool:
        return self.ending == "Reached"


def run(case: str, is_reached: Callable[[float], bool], **options: Any) -> Run:
    result = opfpy.solve(load(case), threads=1, **options)
    if result.success:
        ending = "Reached" if is_reached(result.objective) else "Other optimum"
    else:
        ending = "Out of time" if result.status == "time_limit" else "Failed"
    return Run(ending, result.iterations, result.seconds)


def run_classic(optimum: Optimum, within: float = 1e-4, **options: Any) -> Run:
    def is_reached(objective: float) -> bool:
        return abs(objective - optimum.objective) <= max(within * abs(optimum.objective), 1e-5)

    return run(optimum.case, is_reached, **optimum.options, **options)


def counts(runs: Sequence[Run]) -> str:
    return " ".join(str(each.iterations) if each.reached else "✗" for each in runs)


def endings_table(runs: dict[str, list[Run]], **more: dict[str, int]) -> str:
    rows = []
    for method, own in runs.items():
        endings, reached = Counter(each.ending for each in own), [each for each in own if each.reached]
        iterations = round(median(each.iterations for each in reached)) if reached else None
        milliseconds = 1e3 * median(each.seconds for each in reached) if reached else None
        row = [f"`{method}`", *(endings[ending] for ending in ENDINGS), iterations, milliseconds]
        rows.append([*row, sum(each.seconds for each in own), *(each.get(method) for each in more.values())])
    return docs.table(["Method", *ENDINGS, "Median iterations", "Median ms", "All runs, s", *more], rows)


def classic_table(problems: Sequence[Optimum]) -> str:
    objectives, rows = ("losses", "loadability", "shedding"), []
    for method in NAMES:
        for coordinates in COORDINATES:
            groups = [
                [
                    run_classic(each, method=method, coordinates=coordinates)
                    for each in problems
                    if each.options["objective"] == objective
                ]
                for objective in objectives
            ]
            runs = [each for group in groups for each in group]
            totals = sum(each.reached for each in runs), 1e3 * sum(each.seconds for each in runs)
            rows.append([f"`{method}`", coordinates, *map(counts, groups), *totals])
    header = [
        "Method",
        "Coordinates",
        *map(str.capitalize, objectives),
        f"Of {len(problems)}",
        "All runs, ms",
    ]
    return docs.table(header, rows, text_columns=2)


def papers_table(problems: Sequence[Optimum]) -> str:
    rows = []
    for method in METHODS:
        row: list[object] = [f"`{method}`"]
        for coordinates in COORDINATES:
            options = {"method": method, "coordinates": coordinates, "tol": 1e-4, "start": "power-flow"}
            runs = [run_classic(each, within=1e-3, **options) for each in problems]
            total = sum(each.iterations for each in runs) if all(each.reached for each in runs) else None
            row += [counts(runs), total]
        published = PAPERS_ITERATIONS.get(method, ())[: len(problems)]
        rows.append([*row, " ".join(map(str, published)) or None, sum(published) or None])
    return docs.table(["Method", "Polar", "Total", "Rectangular", "Total", "Paper", "Total"], rows)


def random_table(problem: Optimum, starts: int) -> str:
    runs = {
        method: [run_classic(problem, method=method, start="random", seed=seed) for seed in range(starts)]
        for method in NAMES
    }
    return endings_table(runs, Simoni=SIMONI_OF_100)


def pglib_table(cases: Sequence[pglib.Case], patience: float) -> str:
    least, per_thousand = 0.1 * patience, 0.4 * patience
    runs = {
        method: [
            run(case.name, case.is_reached, method=method, time_limit=least + per_thousand * case.buses / 1e3)
            for case in cases
        ]
        for method in NAMES
    }
    return (
        f"{len(cases)} cases of up to {cases[-1].buses:,} buses, each with a time limit of {least:g} s "
        f"plus {per_thousand:g} s for every 1,000 buses.\n\n{endings_table(runs)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.methods", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="print tables of a few small problems only")
    parser.add_argument("--patience", type=float, default=1.0, help="multiplies the time limits on PGLib")
    arguments = parser.parse_args()
    quick = arguments.quick
    regions: dict[str, Callable[[], str]] = {
        "machine": docs.machine,
        "classic": lambda: classic_table(CLASSIC[:3] if quick else CLASSIC),
        "papers": lambda: papers_table(LOSSES[1:2] if quick else LOSSES[1:]),
        "random": lambda: random_table(LOSSES[0], 2) if quick else random_table(LOSSES[-1], 100),
        "pglib": lambda: pglib_table(pglib.cases(max_buses=3 if quick else 3400), arguments.patience),
    }
    for name, measure in regions.items():
        print(f"measuring: {name}", file=sys.stderr, flush=True)
        text = measure()
        print(text, end="\n\n", flush=True)
        if not quick:
            docs.replace_region("methods.md", name, text)


if __name__ == "__main__":
    main()
