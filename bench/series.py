"""The time series of the benchmarks. As a program it solves one, and reports its time and memory (Linux)."""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import opfpy
from bench.process import megabytes

_UNITS = 10


def daily(low: float, periods: int) -> np.ndarray:
    """Hourly shares of the case's load, from `low` at midnight to 1 at noon."""
    return (1 + low) / 2 - (1 - low) / 2 * np.cos(2 * np.pi * np.arange(periods) / 24)


def yearly(net: opfpy.Network, periods: int) -> dict[str, np.ndarray]:
    """Days whose peak follows the seasons, with 2% of noise on each bus's load: no two hours are alike."""
    season = 0.9 + 0.07 * np.cos(2 * np.pi * np.arange(periods) / 8760)
    noise = np.random.default_rng(0).normal(1, 0.02, (periods, len(net.bus)))
    return {"scale": season * daily(0.7, periods), "pd": noise * net.bus.pd}


def batteries(net: opfpy.Network) -> list[opfpy.Storage]:
    """At the largest loads: a fifth of the load, for four hours."""
    return [
        opfpy.Storage(net.bus.id[row], power, 4 * power, charge_efficiency=0.95, discharge_efficiency=0.9)
        for row in np.argsort(-net.bus.pd)[:_UNITS]
        for power in [net.bus.pd[row] / 5]
    ]


def in_new_process(case: str, periods: int, **options: Any) -> dict[str, Any]:
    command = [sys.executable, "-m", __name__, json.dumps([case, periods, options])]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parent.parent))


def _measure(case: str, periods: int, low: float | None = None, **options: Any) -> dict[str, Any]:
    """Without `low`, hours of a year."""
    net = opfpy.load(case)
    profiles = yearly(net, periods) if low is None else {"scale": daily(low, periods)}
    began = time.perf_counter()
    series = opfpy.solve_series(net, profiles, threads=1, **options)
    figures = {"seconds": time.perf_counter() - began, "peak": megabytes("VmHWM")}
    return figures | {name: getattr(series, name) for name in ("success", "message", "total", "iterations")}


if __name__ == "__main__":
    name, count, given = json.loads(sys.argv[1])
    print(json.dumps(_measure(name, count, **given)))
