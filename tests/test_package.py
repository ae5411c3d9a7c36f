"""What the package exports, what importing it costs, and which way its imports run."""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import opfpy

ROOT = Path(__file__).parent.parent
PUBLIC = """
    CaseError Constraint CostTerm Model NLP NLPResult Network Result Scenario
    check_derivatives compat load load_result methods minimize power_flow read_profiles screen solve
    solve_many
"""

# Lowest first. A part imports only from the levels before its own, so never from its neighbours.
LEVELS = [
    "errors",
    "checks table nlp",
    "io",
    "network",
    "validation quantities pandapower_nets",
    "loading",
    "problems solvers",
    "methods minimization result",
    "storage flow",
    "engine",
    "studies",
    "model",
    "batch report",
    "cli compat",
    "__init__ __main__",
]
LEVEL = {part: level for level, parts in enumerate(LEVELS) for part in parts.split()}
# Conveniences such as result.save(), which import from above inside the function that hands over.
HANDOVERS = {("result", "storage"), ("result", "report")}


def test_exports_are_the_intended_ones():
    assert sorted(opfpy.__all__) == sorted(PUBLIC.split())
    assert all(hasattr(opfpy, name) for name in opfpy.__all__)


def test_the_version_is_the_distribution_s():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    assert opfpy.__version__ == settings["project"]["version"]


def test_importing_loads_nothing_optional_or_heavy():
    code = "import sys, numpy; before = set(sys.modules); import opfpy; print(*set(sys.modules) - before)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    packages = {name.partition(".")[0] for name in loaded if not name.startswith(("_", "cython_runtime"))}
    assert packages - sys.stdlib_module_names - {"numpy"} == {"opfpy", "opfcore"}


def imports(file):
    """Each dotted name that a file imports, and whether it does so as it loads."""
    tree = ast.parse(file.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{file} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((prefix + alias.name, node in tree.body) for alias in node.names)


def test_the_kernels_do_not_know_of_opfpy():
    files = [file for file in (ROOT / "src/opfcore").rglob("*.py*") if file.suffix in (".py", ".pyi", ".pyx")]
    lines = [line for file in files for line in file.read_text(encoding="utf-8").splitlines()]
    assert lines
    assert not [line for line in lines if line.strip().startswith(("import opfpy", "from opfpy"))]


@pytest.mark.parametrize("part", LEVEL)
def test_imports_run_one_way(part):
    package, upwards = ROOT / "src/opfpy", set()
    for file in [*package.glob(f"{part}.py"), *package.glob(f"{part}/**/*.py")]:
        for name, on_loading in imports(file):
            top, other, *_ = *name.split("."), "__init__"
            if top != "opfpy" or other in (part, "__version__"):
                continue
            if LEVEL.get(other, len(LEVELS)) >= LEVEL[part] and (
                on_loading or (part, other) not in HANDOVERS
            ):
                upwards.add(f"{file.name} imports {name}")
    assert not upwards


def test_every_part_has_a_level():
    package = ROOT / "src/opfpy"
    assert {file.relative_to(package).parts[0].removesuffix(".py") for file in package.rglob("*.py")} == set(
        LEVEL
    )
