"""Reads and solves a case in a process of its own, and reports its time and memory (Linux only)."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

import opfpy
import opfpy.studies.choice  # else the first calls would import it, and NumPy, on the clock


def in_new_process(case: str, threads: int, solves: int = 1) -> dict[str, float]:
    command = [sys.executable, "-m", __name__, case, str(threads), str(solves)]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parent.parent))


def megabytes(field: str) -> float:
    """Not getrusage: its peak is inherited from the parent process."""
    return int(re.findall(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def _measure(case: str, threads: int, solves: int) -> dict[str, float]:
    began = time.perf_counter()
    net = opfpy.load(case)
    figures = {"read": time.perf_counter() - began}
    for done in range(1, solves + 1):
        began = time.perf_counter()
        result = opfpy.solve(net, threads=threads)
        figures |= {"solve": time.perf_counter() - began, "iterations": result.iterations}
        if done in (10, 100, solves):
            figures[f"resident after {done}"] = megabytes("VmRSS")
    return figures | {"success": result.success, "objective": result.objective, "peak": megabytes("VmHWM")}


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))))
