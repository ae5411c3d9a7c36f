"""Checks the block factorisation on other platforms, on one thread and on two, against a dense solve.

Usage: check.py [arm] [windows] [windows-clang]. `make cross` installs the compilers and emulators first.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from opfcore.linear import ordering
from opfcore.linear.symbolic import Symbolic

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
sys.path.append(str(ROOT / "tests"))

from support.blocks import matrix_of, mesh_pattern, values_of  # noqa: E402

SIDE = 45  # of a mesh: a smaller one is not shared among threads
TOLERANCE = 1e-11


class Target(NamedTuple):
    compiler: list[str]
    binutils: str
    system: str
    processor: str
    emulator: list[str]


MINGW = "x86_64-w64-mingw32"
TARGETS = {
    "arm": Target(
        ["aarch64-linux-gnu-gcc"],
        "aarch64-linux-gnu",
        "linux",
        "aarch64",
        ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"],
    ),
    "windows": Target([f"{MINGW}-gcc"], MINGW, "windows", "x86_64", ["wine"]),
    "windows-clang": Target(["clang", f"--target={MINGW}"], MINGW, "windows", "x86_64", ["wine"]),
}
CROSS_FILE = """\
[binaries]
c = {0.compiler}
ar = '{0.binutils}-ar'
[built-in options]
c_link_args = ['-L{1}']
[host_machine]
system = '{0.system}'
cpu_family = '{0.processor}'
cpu = '{0.processor}'
endian = 'little'
"""


def write_system(path: Path) -> tuple[np.ndarray, int]:
    """Returns LAPACK's solution and its count of negative eigenvalues."""
    random, pattern = np.random.default_rng(0), mesh_pattern(SIDE)
    blocks = np.zeros((pattern.count, 4, 4))
    blocks[:, 2:, :2] = 5 * np.eye(2) + random.uniform(-1, 1, (pattern.count, 2, 2))
    blocks += blocks.transpose(0, 2, 1)
    blocks[:, 0, 0], blocks[:, 1, 1] = random.uniform(-8, 8, (2, pattern.count))  # both sizes of pivot
    values, rhs = values_of(random, pattern, blocks), random.normal(size=4 * pattern.count)
    symbolic = Symbolic(ordering.order(pattern), pattern.edge_row, pattern.edge_column)
    assert symbolic.tasks > 1, "the mesh is too small for two threads"
    with open(path, "wb") as file:
        for array in *symbolic.arrays(), values, rhs:
            file.write(np.int32(array.size).tobytes() + array.tobytes())
    dense = matrix_of(pattern, values).toarray(order="F")
    factor, pivots, solution, _ = lapack.dsysv(dense, rhs, lwork=64 * len(rhs), lower=True, overwrite_a=True)
    single = pivots > 0  # the others pair up to 2×2 pivots, each with one negative eigenvalue
    return solution, int((factor.diagonal()[single] < 0).sum() + (~single).sum() // 2)


def output_of(command: list, folder: Path) -> str:
    environment = os.environ | {"WINEPREFIX": str(ROOT / "build" / "wine"), "WINEDEBUG": "-all"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}\n{command} ended with {done.returncode}")
    return done.stdout


def check(name: str, folder: Path, expected: np.ndarray, negative: int) -> bool:
    target = TARGETS[name]
    libgcc = Path(output_of([f"{target.binutils}-gcc", "-print-libgcc-file-name"], folder))  # Clang misses it
    (folder / "cross.ini").write_text(CROSS_FILE.format(target, libgcc.parent))
    output_of(["meson", "setup", "--cross-file", "cross.ini", name], folder)
    output_of(["ninja", "-C", name], folder)
    program = f"{name}/blocks.exe" if target.system == "windows" else f"{name}/blocks"
    verdicts = []
    for line in output_of([*target.emulator, program], folder).splitlines():
        kernels, *counts = line.split()
        negatives, zeros, helped, differed = map(int, counts)
        error = np.abs(np.fromfile(folder / kernels) - expected).max()
        verdicts.append(error < TOLERANCE and (negatives, zeros, differed) == (negative, 0, 0) and helped > 0)
        print(
            f"{'passed' if verdicts[-1] else 'FAILED'}: {name}, {kernels}: error {error:.0e}, {negatives} of "
            f"{negative} negative pivots; the second thread worked in {helped} runs, and {differed} differed"
        )
    return bool(verdicts) and all(verdicts)


def main(names: list[str]) -> int:
    (ROOT / "build").mkdir(exist_ok=True)
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        shutil.copytree(HERE, folder, dirs_exist_ok=True)
        shutil.copytree(ROOT / "src" / "opfcore" / "c", folder / "c")
        answer = write_system(folder / "system")
        verdicts = [check(name, folder, *answer) for name in names]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(TARGETS)))
