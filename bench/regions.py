"""How a benchmark puts a table into the manual.

    @region("performance.md", "reading")
    def reading(figures):
        return table(["Case", "Seconds"], [[label, row["load"]] for label, row in figures.items()])

    @pytest.mark.cases("118_ieee", "9241_pegase")
    def test_load(benchmark, case):
        reading.figures[case.label]["load"] = median_time(benchmark, lambda: opfpy.load(case.name))

When the run ends, conftest.py prints each region that has figures and, with --write-docs, writes it.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from bench.docs import record

Figures = dict[Any, dict[str, Any]]  # by row, then by column


@dataclass
class Region:
    page: str
    name: str
    render: Callable[[Figures], str]
    draw: Callable[[Figures], None] | None  # saves a picture that the text links to
    figures: Figures = field(default_factory=lambda: defaultdict(dict))

    def write(self) -> None:
        record(self.page, self.name, self.render(self.figures))
        if self.draw:
            self.draw(self.figures)


REGIONS: list[Region] = []


def region(
    page: str, name: str, draw: Callable[[Figures], None] | None = None
) -> Callable[[Callable[[Figures], str]], Region]:
    def register(render: Callable[[Figures], str]) -> Region:
        REGIONS.append(Region(page, name, render, draw))
        return REGIONS[-1]

    return register


def median_time(benchmark: Any, call: Callable[[], object], rounds: int = 5, warm_up: bool = True) -> float:
    """Seconds a call, by pytest-benchmark's fixture, which times one thing a test."""
    benchmark.pedantic(call, rounds=rounds, warmup_rounds=int(warm_up))
    return benchmark.stats.stats.median


def ratio(slower: float | None, faster: float | None) -> float | None:
    """None where either was not measured."""
    return slower / faster if slower and faster else None
