"""Wrote version1/ and public.txt, with the opfpy of commit 912f4ba. Never write them again with a later one.

A new version of a format gets a new folder. A new public name may be added to public.txt.
"""

import dataclasses
import json
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

from support import promises
from support.promises import GRID, STORED

import opfpy
from opfpy.engine import OPFSettings
from opfpy.problems.options import ProblemOptions

CASE = {
    "baseMVA": 100,
    "bus": [
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9],
        [2, 2, 20, 5, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9],
        [7, 1, 90.5, 30, 0, 19, 1, 1, 0, 230, 1, 1.05, 0.95],
    ],
    "gen": [[1, 0, 0, 300, -300, 1, 100, 1, 250, 10], [2, 40, 0, 60, -60, 1, 100, 1, 80, 5]],
    "branch": [
        [1, 2, 0.01, 0.1, 0.02, 250, 0, 0, 0, 0, 1, -360, 360],
        [2, 7, 0.02, 0.2, 0.04, 150, 0, 0, 0, 0, 1, -30, 30],
        [1, 7, 0, 0.3, 0, 120, 0, 0, 0.98, 0, 1, -360, 360],
    ],
    "gencost": [[2, 0, 0, 3, 0.11, 5, 150, 0, 0, 0], [1, 0, 0, 3, 0, 0, 40, 800, 80, 2000]],
    "bus_name": ["Nord", "Süd", "Ost"],
    "version": "2",
}
OPTIONS_FILE = {
    "version": 1,
    "taps": {"2": [0.9, 1.1]},
    "load_scale": 1.05,
    "constraints": [{"terms": {"pg:0": 1, "pg:1": -1}, "upper": 20}],
    "costs": [{"terms": {"vm:7": 1}, "quadratic": 1000, "target": 1.0}],
    "method": {"name": "multiple-centrality"},
}


def write(name, value):
    (STORED / name).write_text(json.dumps(value) + "\n", encoding="utf-8")


opfpy.load(CASE).save(GRID)
write("options.json", OPTIONS_FILE)
write("json_outputs.json", promises.json_outputs())
contents = {"grid": promises.plain(opfpy.load(CASE))}
for name, options in promises.SOLVES.items():
    result = opfpy.solve(GRID, **options)
    for suffix in "m", "mat", "json":
        result.save(STORED / f"{name}.{suffix}")
    contents[name] = promises.plain(result)
for name, (sources, options) in promises.batches().items():
    results = opfpy.solve_many(sources, checkpoint=STORED / name, **options)
    contents[name] = [[result.status, result.objective, result.seconds] for result in results]
write("contents.json", contents)

# That version's signatures hide the options in **options.
facts = promises.public_facts()
for field in *dataclasses.fields(ProblemOptions), *dataclasses.fields(OPFSettings):
    for function in "solve", "Model", "Model.solve", "solve_many":
        facts.add(f"{function}({field.name})")
    if field.default is not dataclasses.MISSING:  # the others are empty dicts, for which None now stands
        facts.add(f"solve({field.name}) is by default {field.default!r}")
for name in [
    "method",
    "tol",
    "linear_solver",
    "kernels",
    "max_iter",
    "time_limit",
    "threads",
    "callback",
    "verbose",
    "start",
]:
    facts.add(f"minimize({name})")
promises.PUBLIC.write_text("".join(f"{fact}\n" for fact in sorted(facts)), encoding="utf-8")
