"""Solves the PGLib cases with the DC model, and compares each verdict and cost with those of HiGHS."""

import argparse
import json
import math
import sys
from importlib.metadata import version
from pathlib import Path
from statistics import median

import opfpy
from bench import docs, pglib
from bench.highs import Answer, HighsOPF

CACHE = Path(__file__).parent.parent / "build" / f"highs-{version('highspy')}"
AGREEMENT = 1e-5


def highs_answer(net: opfpy.Network, time_limit: float) -> Answer:
    """Its first verdict. That takes long, so it is kept, and so is the time in which it gave none."""
    file = CACHE / f"{net.name}.json"
    if file.exists():
        *answer, allowed = json.loads(file.read_text(encoding="utf-8"))
        if answer[0] or allowed >= time_limit:
            return Answer(*answer)
    peer, left = HighsOPF(net.to_ppc()), time_limit
    for method in reversed(peer.methods):
        answer = peer.solve(method, left)
        if answer.verdict or (left := left - answer.seconds) <= 0:
            break
    CACHE.mkdir(parents=True, exist_ok=True)
    file.write_text(json.dumps([*answer, time_limit]), encoding="utf-8")
    return answer


def agrees(result: opfpy.Result, answer: Answer) -> bool:
    if answer.verdict is None:
        return result.status in ("optimal", "infeasible")
    same_cost = math.isclose(result.objective, answer.objective, rel_tol=AGREEMENT)
    return result.status == answer.verdict and (same_cost or not result.success)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.dc_sweep", description=__doc__)
    parser.add_argument("--min-buses", type=int, default=0)
    parser.add_argument("--max-buses", type=int, default=math.inf)
    parser.add_argument("--time-limit", type=float, default=60.0, help="seconds for HiGHS on each case")
    parser.add_argument("--write-docs", action="store_true", help="put the summary into docs/dc.md")
    arguments = parser.parse_args()
    statuses, iterations, answered, misses = [], [], 0, []
    for case in pglib.cases(arguments.min_buses, arguments.max_buses):
        net = opfpy.load(case.name)
        result, answer = opfpy.solve(net, model="dc", threads=1), highs_answer(net, arguments.time_limit)
        statuses.append(result.status)
        iterations += [result.iterations] if result.success else []
        answered += answer.verdict is not None
        misses += [] if agrees(result, answer) else [case.label]
        print(
            f"{case.label:24}{result.iterations:4} iterations {result.status:>11}{result.objective:14.6e}"
            f"   HiGHS "
            f"{answer.verdict or '-':>11}{answer.objective:14.6e}{' !' if case.label in misses else ''}",
            flush=True,
        )
    if not iterations:
        parser.error("no feasible case has that many buses")
    figures = {
        "Cases": len(statuses),
        "Optimal": statuses.count("optimal"),
        "Infeasible": statuses.count("infeasible"),
        "Median iterations to an optimum": f"{median(iterations):g}",
        f"HiGHS has a verdict in {arguments.time_limit:g} s": answered,
        "Unsolved, or another verdict or cost": len(misses),
    }
    missed = [f"These are {', '.join(misses)}."] if misses else []
    summary = "\n\n".join([docs.table(list(figures), [list(figures.values())], 0), *missed])
    print(f"\n{summary}")
    if arguments.write_docs:
        docs.record("dc.md", "sweep", summary)
    return int(bool(misses))


if __name__ == "__main__":
    sys.exit(main())
