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
from opfpy.network.model import Network
from opfpy.solvers.auto import METHODS
from tests.support.optima import CLASSIC, Optimum

TABLES = ("classic", "papers", "random", "pglib", "complementarity")
NAMES = ("auto", *METHODS)
LOSSES = [each for each in CLASSIC if each.options["objective"] == "losses"]
ENDINGS = ("Reached", "Other optimum", "Out of time", "Failed")
COMPLEMENTARITY = ("smoothing", "semismooth", "jacobian-smoothing")

# Torres §7.2: the ranges, and the least losses in MW that he found with them (his table 7.3).
TORRES_LOAD_VOLTAGE, TORRES_ABOUT_SETPOINT = (0.95, 1.05), (0.98, 1.02)
TORRES_OPTIONS: dict[str, Any] = {"objective": "losses", "taps": (0.9, 1.1), "shunts": True}
TORRES_LOSSES = {"case_ieee30": 17.78, "case57": 26.56, "case118": 119.23, "case300": 378.51}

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


def run(net: Network, is_reached: Callable[[float], bool], **options: Any) -> Run:
    result = opfpy.solve(net, threads=1, **options)
    if result.success:
        ending = "Reached" if is_reached(result.objective) else "Other optimum"
    else:
        ending = "Out of time" if result.status == "time_limit" else "Failed"
    return Run(ending, result.iterations, result.seconds)


def near(reference: float, within: float) -> Callable[[float], bool]:
    return lambda objective: abs(objective - reference) <= max(within * abs(reference), 1e-5)


def run_classic(optimum: Optimum, **options: Any) -> Run:
    return run(load(optimum.case), near(optimum.objective, 1e-4), **optimum.options, **options)


def with_torres_voltages(case: str) -> Network:
    net = opfpy.load(case)
    net.bus.vmin[:], net.bus.vmax[:] = TORRES_LOAD_VOLTAGE
    for bus, setpoint in zip(net.gen.bus, net.gen.vg, strict=True):
        row = net.bus.id == bus
        net.bus.vmin[row], net.bus.vmax[row] = (share * setpoint for share in TORRES_ABOUT_SETPOINT)
    return net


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
            reached = sum(each.reached for group in groups for each in group)
            rows.append([f"`{method}`", coordinates, *map(counts, groups), reached])
    header = ["Method", "Coordinates", *map(str.capitalize, objectives), f"Of {len(problems)}"]
    return docs.table(header, rows, text_columns=2)


def papers_table(cases: Sequence[str]) -> str:
    nets = [with_torres_voltages(case) for case in cases]
    optima = [opfpy.solve(net, tol=1e-8, **TORRES_OPTIONS).objective for net in nets]
    rows = []
    for method in METHODS:
        row: list[object] = [f"`{method}`"]
        for coordinates in COORDINATES:
            options = {"method": method, "coordinates": coordinates, "tol": 1e-4, "start": "power-flow"}
            runs = [
                run(net, near(optimum, 1e-3), **TORRES_OPTIONS, **options)
                for net, optimum in zip(nets, optima, strict=True)
            ]
            total = sum(each.iterations for each in runs) if all(each.reached for each in runs) else None
            row += [counts(runs), total]
        published = PAPERS_ITERATIONS.get(method, ())[: len(cases)]
        rows.append([*row, " ".join(map(str, published)) or None, sum(published) or None])
    iterations = docs.table(["Method", "Polar", "Total", "Rectangular", "Total", "Paper", "Total"], rows)
    losses = {"opfpy": optima, "Torres": [TORRES_LOSSES[case] for case in cases]}
    header = ["Least losses, MW", *(f"IEEE {len(net.bus.id)}" for net in nets)]
    loss_rows = [[name, *(f"{each:.2f}" for each in own)] for name, own in losses.items()]
    return f"{iterations}\n\n{docs.table(header, loss_rows)}"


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
            run(
                load(case.name),
                case.is_reached,
                method=method,
                time_limit=least + per_thousand * case.buses / 1e3,
            )
            for case in cases
        ]
        for method in NAMES
    }
    return (
        f"{len(cases)} cases of up to {cases[-1].buses:,} buses, each with a time limit of {least:g} s "
        f"plus {per_thousand:g} s for every 1,000 buses.\n\n{endings_table(runs)}"
    )


def complementarity_table(cases: Sequence[pglib.Case]) -> str:
    """With no time limit, and so the same on any machine."""
    rows = []
    for method in COMPLEMENTARITY:
        runs = {case.label: run(load(case.name), case.is_reached, method=method) for case in cases}
        iterations = [each.iterations for each in runs.values() if each.reached]
        missed = ", ".join(label for label, each in runs.items() if not each.reached)
        rows.append(
            [
                f"`{method}`",
                missed or None,
                len(iterations),
                round(median(iterations)) if iterations else None,
            ]
        )
    return docs.table(
        ["Method", "Not reached", f"Reached, of {len(cases)}", "Median iterations"], rows, text_columns=2
    )


def _pglib_cases(quick: bool) -> list[pglib.Case]:
    return pglib.cases(max_buses=3 if quick else 3400)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.methods", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="print tables of a few small problems only")
    parser.add_argument("--patience", type=float, default=1.0, help="multiplies the time limits on PGLib")
    parser.add_argument("--only", nargs="+", choices=TABLES, default=TABLES, help="remake just these tables")
    arguments = parser.parse_args()
    quick = arguments.quick
    regions: dict[str, Callable[[], str]] = {
        "classic": lambda: classic_table(CLASSIC[:3] if quick else CLASSIC),
        "papers": lambda: papers_table(list(TORRES_LOSSES)[: 1 if quick else None]),
        "random": lambda: random_table(LOSSES[0], 2) if quick else random_table(LOSSES[-1], 100),
        "pglib": lambda: pglib_table(_pglib_cases(quick), arguments.patience),
        "complementarity": lambda: complementarity_table(_pglib_cases(quick)),
    }
    for name in arguments.only:
        print(f"measuring: {name}", file=sys.stderr, flush=True)
        text = regions[name]()
        print(text, end="\n\n", flush=True)
        if not quick:
            docs.record("methods.md", name, text)


if __name__ == "__main__":
    main()
