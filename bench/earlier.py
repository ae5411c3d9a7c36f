"""Times solves in another process, with whichever release of opfpy its Python has.

Run as a script, it uses only what every release offers. It prints a time for each line that it reads.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median


class Timer:
    """A process that has loaded a case and solved it once."""

    def __init__(self, python: str, case: str, task: str, inherit_path: bool = True) -> None:
        environment = {
            name: value for name, value in os.environ.items() if inherit_path or name != "PYTHONPATH"
        }
        self._process = subprocess.Popen(
            [python, "-P", str(Path(__file__)), case, task],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment,
        )  # fmt: skip
        self.run(1)

    def run(self, solves: int) -> dict:
        """The median seconds of so many solves, what the last found, and where opfpy is."""
        print(solves, file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            raise RuntimeError(f"{self._process.args[0]} ended without a time")
        return json.loads(line)

    def close(self) -> None:
        self._process.communicate()


def _serve(case: str, task: str) -> None:
    import opfpy

    net = opfpy.load(case)
    if task == "warm":
        model = opfpy.Model(net, threads=1)
        first = model.solve()

    def solve(number: int) -> opfpy.Result:
        if task == "cold":
            return opfpy.solve(net, threads=1)
        model.network.bus.pd = net.bus.pd * (1.01 + 1e-6 * (number % 2))  # an edit before every solve
        result = model.solve(start=first)
        assert result.gen.pg.any()
        return result

    number = 0
    for line in sys.stdin:
        seconds = []
        for _ in range(int(line)):
            began, number = time.perf_counter(), number + 1
            result = solve(number)
            seconds.append(time.perf_counter() - began)
        assert result.success, result.message
        found = {"objective": result.objective, "iterations": result.iterations, "path": opfpy.__file__}
        print(json.dumps({"seconds": median(seconds)} | found), flush=True)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
