"""What importing the package costs, and which way its imports run."""

import ast
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import opfpy

ROOT = Path(__file__).parent.parent
SOURCE = ROOT / "src"
FILES = {
    ".".join(file.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): file
    for file in SOURCE.rglob("*.py")
}

# Lowest first. A part imports only from the levels before its own, so never from its neighbours.
LEVELS = [
    "errors nlp",
    "options",
    "formats executors",
    "network",
    "sources problems solvers",
    "methods minimization results",
    "powerflow",
    "engine",
    "studies",
    "batch",
    "api",
    "cli compat",
    "__init__ __main__",
]
LEVEL = {part: level for level, parts in enumerate(LEVELS) for part in parts.split()}


def run(code):
    return subprocess.check_output([sys.executable, "-c", code], text=True)


def test_every_exported_name_is_there():
    assert all(hasattr(opfpy, name) for name in opfpy.__all__)
    assert set(opfpy.__all__) <= set(dir(opfpy))
    assert not hasattr(opfpy, "solved")


def test_the_version_is_the_distribution_s():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    assert opfpy.__version__ == settings["project"]["version"]


def test_importing_loads_nothing_optional_or_heavy():
    code = (
        "import sys, numpy; before = set(sys.modules); from opfpy import *; print(*set(sys.modules) - before)"
    )
    packages = {name.partition(".")[0] for name in run(code).split() if not name.startswith(("_", "cython_"))}
    assert packages - sys.stdlib_module_names - {"numpy"} == {"opfpy", "opfcore"}


@pytest.mark.parametrize("other", ["opfpy.network", "opfpy.network.model", "opfpy.compat"])
def test_two_threads_of_a_new_process_can_import_at_once(other):
    code = f"""
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
sys.setswitchinterval(1e-6)
for module in ThreadPoolExecutor().map(import_module, ["opfpy.batch.workers", {other!r}]):
    print(module.__name__)
"""
    assert run(code).split() == ["opfpy.batch.workers", other]


def imports(file):
    """The modules of ours that a file imports, inside functions too."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in FILES)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                if node.module in FILES and alias.name != "__version__":
                    yield inner if inner in FILES else node.module


def test_the_kernels_do_not_know_of_opfpy():
    files = [file for file in (SOURCE / "opfcore").rglob("*.py*") if file.suffix in (".py", ".pyi", ".pyx")]
    lines = [line for file in files for line in file.read_text(encoding="utf-8").splitlines()]
    assert lines
    assert not [line for line in lines if line.strip().startswith(("import opfpy", "from opfpy"))]


def part_of(module):
    return [*module.split("."), "__init__"][1]


def test_imports_run_down_the_levels():
    upwards = [
        f"{module} imports {other}"
        for module, file in FILES.items()
        for other in imports(file)
        if module.startswith("opfpy") and other.startswith("opfpy")
        if part_of(other) != part_of(module) and LEVEL[part_of(other)] >= LEVEL[part_of(module)]
    ]
    assert not upwards


def test_no_modules_import_each_other():
    order = TopologicalSorter({module: set(imports(file)) for module, file in FILES.items()}).static_order()
    assert set(order) == set(FILES)


def test_every_part_has_a_level_and_few_are_loose():
    assert {part_of(module) for module in FILES if module.startswith("opfpy")} == set(LEVEL)
    assert len(list(SOURCE.glob("opfpy/*.py"))) <= 8
