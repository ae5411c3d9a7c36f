"""Checks the installed opfpy: its files, where its SuiteSparse comes from, and that it solves.

Usage: check_install.py bundled|system|none
"""

import json
import math
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import distribution
from pathlib import Path

import opfpy
from opfcore.linear import ordering

OPTIMUM = 97213.6  # of ieee118, $/h


def check_files(suitesparse: str) -> None:
    package = distribution("opfpy")
    origin = json.loads(package.read_text("direct_url.json") or "{}")
    if origin.get("dir_info", {}).get("editable"):
        assert Path(opfpy.__file__).samefile(Path(__file__).parents[1] / "src/opfpy/__init__.py")
        return
    assert Path(opfpy.__file__).samefile(package.locate_file("opfpy/__init__.py")), opfpy.__file__
    shipped = {file.as_posix() for file in package.files if file.hash}  # the installer's .pyc have no hash
    assert {"opfpy/py.typed", "opfcore/py.typed", "opfpy/data/ieee118.m", "opfpy/data/README.md"} <= shipped
    strays = [name for name in shipped if name.endswith((".pyc", ".pyx", ".pxi", ".pxd", ".c", ".h"))]
    assert not strays, strays
    expected = {name.removesuffix(".pyi") for name in shipped if name.endswith(".pyi")}
    if suitesparse == "none":
        expected.remove("opfcore/linear/suitesparse")
    if platform.machine().lower() not in ("x86_64", "amd64"):
        expected = {name for name in expected if not name.endswith("_avx2")}
    kernels = {name.partition(".")[0] for name in shipped if re.fullmatch(r"opfcore/.*\.(so|pyd)", name)}
    assert kernels == expected, kernels ^ expected
    if suitesparse == "bundled":
        licences = " ".join(
            file.read_text("utf-8") for file in package.files if file.parent.name == "SuiteSparse"
        )
        assert "GNU LESSER GENERAL PUBLIC LICENSE" in licences.upper()
        assert "Redistribution and use in source and binary forms" in licences


def check_loaded_libraries(suitesparse: str) -> None:
    assert (suitesparse != "none") == ordering.HAS_SUITESPARSE
    if sys.platform == "linux":
        pattern = r"/\S*/lib(?:amd|ldl|suitesparseconfig)[-.]\S*"
        loaded = set(re.findall(pattern, Path("/proc/self/maps").read_text()))
        print("SuiteSparse:", *sorted(loaded) or ["none"], sep="\n  ")
        assert len(loaded) == (0 if suitesparse == "none" else 3)
        assert all((Path(path).parent.name == "opfpy.libs") == (suitesparse == "bundled") for path in loaded)


def check_solves(suitesparse: str) -> None:
    program = shutil.which("opfpy", path=sysconfig.get_path("scripts"))
    for solver in "block", "ldl":
        command = [program, "solve", "ieee118", "--json", "--linear-solver"]
        done = subprocess.run([*command, solver], capture_output=True, text=True)
        if (solver, suitesparse) == ("ldl", "none"):
            assert done.returncode == 2 and "libsuitesparse-dev" in done.stderr + done.stdout, done.stderr
        else:
            assert done.returncode == 0, done.stderr
            assert math.isclose(json.loads(done.stdout)["objective"], OPTIMUM, rel_tol=1e-5)


if __name__ == "__main__":
    for check in check_files, check_loaded_libraries, check_solves:
        check(sys.argv[1])
    print(f"opfpy {opfpy.__version__} in {sys.prefix} works")
