"""The DC OPF on one thread, against the faster of HiGHS's methods."""

from statistics import geometric_mean

import pytest

import opfpy
from bench.docs import table
from bench.highs import HighsOPF
from bench.regions import median_time, ratio, region
from bench.test_solves import CASES

_RUNS = 3  # of each method of HiGHS that takes under a second; the quickest counts
_TIME_LIMIT, _PATIENCE = 60.0, 2  # seconds for a first answer; after that, times the quickest


@region("dc.md", "speed")
def speed(figures):
    rows = [
        [
            label,
            *map(row.get, ("opfpy", "iterations", "highs", "method")),
            ratio(row["highs"], row["opfpy"]),
        ]
        for label, row in figures.items()
    ]
    mean = ["Geometric mean", "", "", "", "", geometric_mean(row[-1] for row in rows if row[-1])]
    header = ["Case", "opfpy, s", "Iterations", "HiGHS, s", "Its method", "Times as fast"]
    return table(header, [*rows, mean])


@pytest.mark.cases(*CASES)
def test_against_highs(benchmark, case, net):
    results, peer, best = [], HighsOPF(net.to_ppc()), (None, "no answer")
    seconds = median_time(
        benchmark, lambda: results.append(opfpy.solve(net, model="dc", threads=1)), rounds=7
    )
    assert results[-1].success
    for method in reversed(peer.methods):
        for _ in range(_RUNS):
            answer = peer.solve(method, _PATIENCE * best[0] if best[0] else _TIME_LIMIT)
            if answer.verdict:
                assert answer.objective == pytest.approx(results[-1].objective, rel=1e-5)
                if best[0] is None or answer.seconds < best[0]:
                    best = answer.seconds, "active set" if method == "choose" else method
            if answer.seconds > 1:
                break
    speed.figures[case.label] = {"opfpy": seconds, "iterations": results[-1].iterations}
    speed.figures[case.label] |= {"highs": best[0], "method": best[1]}
