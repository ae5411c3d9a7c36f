"""Writes measured figures into the marked regions of the manual."""

import platform
import re
from collections.abc import Iterable, Sequence
from importlib.metadata import distributions
from pathlib import Path

from opfcore.linear import block_ldl, ordering
from opfpy.solvers.settings import usable_cores

DOCS = Path(__file__).parent.parent / "docs"
PEERS = ("CasADi", "pounce-solver", "highspy", "PYPOWER", "pandapower", "lightsim2grid", "pypowsybl")


def record(page: str, name: str, text: str) -> None:
    """Put figures into a page, such as "dc.md", and the machine that measured them into performance.md."""
    _replace_region(page, name, text)
    _replace_region("performance.md", "machine", _machine())


def _replace_region(page: str, name: str, text: str) -> None:
    """Rewrite what is between `<!-- name -->` and `<!-- /name -->`."""
    path, opening, closing = DOCS / page, f"<!-- {name} -->", f"<!-- /{name} -->"
    before, _, rest = path.read_text(encoding="utf-8").partition(opening)
    _, found, after = rest.partition(closing)
    if not found:
        raise ValueError(f"{path} has no region between {opening} and {closing}")
    path.write_text(f"{before}{opening}\n{text.strip()}\n{closing}{after}", encoding="utf-8")


def table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """A Markdown table. The columns after the first `text_columns` are aligned right."""
    rule = ["---" if column < text_columns else "--:" for column in range(len(header))]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in (header, rule, *rows))


def cell(value: object) -> str:
    """Floats keep three digits, or all before the point. None is a dash."""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"
    if isinstance(value, int):
        return f"{value:,}"
    return "–" if value is None else str(value)


def _machine() -> str:
    hardware = f"{usable_cores()} cores of {_processor()} ({block_ldl.instruction_sets()[0]} kernels)"
    software = [platform.system(), f"Python {platform.python_version()}", *_versions(["NumPy", "SciPy"])]
    if ordering.HAS_SUITESPARSE:
        software.append(f"SuiteSparse {ordering.require_suitesparse().version()}")
    return f"Measured on {hardware}, {', '.join(software)}.\nThe peers are {', '.join(_versions(PEERS))}."


def _versions(packages: Iterable[str]) -> list[str]:
    """Of those that are installed."""
    return [f"{name} {found.version}" for name in packages if (found := next(distributions(name=name), None))]


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"^model name\s*: (.*)", info.read_text(), re.MULTILINE) if info.exists() else None
    return named[1] if named else platform.processor() or platform.machine()
