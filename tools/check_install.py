"""Checks the installed opfpy: its files, where its SuiteSparse comes from, and that it solves.

Usage: check_install.py bundled|system|none
"""

import json
import math
import re
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path

import opfpy
from opfcore.linear import ordering

OPTIMUM = 97213.6  # of ieee118, $/h


def check_files(suitesparse: str) -> None:
    package = distribution("opfpy")
    assert Path(opfpy.__file__).samefile(package.locate_file("opfpy/__init__.py")), opfpy.__file__
    shipped = {str(file) for file in package.files if file.hash}  # the installer's own .pyc have no hash
    assert {"opfpy/py.typed", "opfcore/py.typed", "opfpy/data/ieee118.m", "opfpy/data/README.md"} <= shipped
    assert not (
        strays := [name for name in shipped if name.endswith((".pyc", ".pyx", ".pxi", ".c", ".h"))]
    ), strays
    stubs = {name.removesuffix(".pyi") for name in shipped if name.endswith(".pyi")}
    kernels = sorted(name.partition(".")[0] for name in shipped if re.fullmatch(r"opfcore/.*\.so", name))
    assert kernels == sorted(stubs - ({"opfcore/linear/suitesparse"} if suitesparse == "none" else set())), (
        kernels
    )
    if suitesparse == "bundled":
        licences = " ".join(file.read_text() for file in package.files if file.parent.name == "SuiteSparse")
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
    for solver in "block", "ldl":
        command = [Path(sys.executable).with_name("opfpy"), "solve", "ieee118", "--json", "--linear-solver"]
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
