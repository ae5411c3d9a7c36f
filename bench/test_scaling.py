"""Time and memory from the smallest grid to the largest, and over many solves."""

from statistics import median

import pytest

from bench.docs import table
from bench.process import in_new_process
from bench.regions import ratio, region

# Seconds of MadNLP with ExaModels at tol 1e-6, from exanauts/nlp-on-gpu-paper (2024): MA27 on an EPYC 7443,
# and on an A100 GPU.
MADNLP = {
    "1354_pegase": (0.52, 0.50),
    "2869_pegase": (1.52, 0.73),
    "9241_pegase": (8.60, 2.24),
    "13659_pegase": (10.14, 2.47),
    "19402_goc": (36.92, 4.31),
    "78484_epigrids": (207.79, 18.03),
}
SOLVES = 1000


@region("performance.md", "scaling")
def scaling(figures):
    header = ["Case", "Iterations", "Reading, s", "One thread, s", "Two threads, s", "Gain", "Peak, MB"]
    header += ["MadNLP, MA27, s †", "MadNLP, GPU, s †"]
    rows = [
        [
            label,
            *map(row.get, ("iterations", "read", 1, 2)),
            ratio(row.get(1), row.get(2)),
            row["peak"],
            *([f"{seconds:.2f}" for seconds in MADNLP.get(label, ())] or [None, None]),
        ]
        for label, row in figures.items()
    ]
    note = "† Other hardware (an EPYC 7443 and an A100), as published in exanauts/nlp-on-gpu-paper, 2024."
    return f"{table(header, rows)}\n\n{note}"


@region("performance.md", "memory")
def memory(figures):
    counts = 10, 100, SOLVES
    rows = [[label, *(f"{row[f'resident after {n}']:.1f}" for n in counts)] for label, row in figures.items()]
    return table(["Case", *(f"MB after {n:,} solves" for n in counts)], rows)


@pytest.mark.cases("14_ieee", "118_ieee", "300_ieee", *MADNLP)
@pytest.mark.parametrize("threads", [1, 2])
def test_new_process(benchmark, case, threads):
    runs = []
    benchmark.pedantic(lambda: runs.append(in_new_process(case.name, threads)), rounds=3)
    assert all(run["success"] and case.is_reached(run["objective"]) for run in runs)
    row = scaling.figures[case.label]
    row[threads], row["read"] = (median(run[step] for run in runs) for step in ("solve", "read"))
    row["iterations"] = runs[0]["iterations"]
    row["peak"] = max(row.get("peak", 0), *(run["peak"] for run in runs))


@pytest.mark.cases("118_ieee")
def test_memory_over_many_solves(benchmark, case):
    memory.figures[case.label] = run = benchmark.pedantic(in_new_process, (case.name, 1, SOLVES))
    assert run["success"]
