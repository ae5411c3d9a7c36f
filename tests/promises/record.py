"""Run at a release: adds the new public names to public.txt, and a sample of each format that has none.

A stored sample is never written again. A new version of a format gets a new folder.
"""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

from support import promises
from support.promises import GRID, PUBLIC, STORED

import opfpy

SAMPLES = {
    "series.mat": lambda path: promises.coupled_day().save(path),
    "series": lambda path: opfpy.solve_series(GRID, promises.DAY, checkpoint=path),
}

for name, write in SAMPLES.items():
    if not (STORED / name).exists():
        write(STORED / name)
facts = promises.public_facts() | set(PUBLIC.read_text("utf-8").splitlines())
PUBLIC.write_text("".join(f"{fact}\n" for fact in sorted(facts)), encoding="utf-8")
