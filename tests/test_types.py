"""What mypy makes of a user's script."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
CORRECT = """\
import opfpy

net = opfpy.load("ieee14")
net.bus.vmin = 0.95
net.bus.pd *= 1.1
net.branch.status[3] = 0
result = opfpy.solve(net, taps=(0.9, 1.1), tol=1e-8)
outcomes = opfpy.screen(result, [("branch", 0)], rating="B")
reveal_type(result.bus.lam_p)
reveal_type(result.bus.id)
reveal_type(outcomes[0].violations[0])
"""
MISTAKES = {
    'opfpy.solve("ieee14", tapps=(0.9, 1.1))': 'Unexpected keyword argument "tapps"',
    'opfpy.solve("ieee14", tol="tight")': 'Argument "tol" to "solve" has incompatible type "str"',
    'opfpy.Model("ieee14").solve(load_scale="1")': 'Argument "load_scale"',
    'opfpy.power_flow("ieee14", qlimits=True)': 'Unexpected keyword argument "qlimits"',
    "opfpy.load(14)": 'Argument 1 to "load"',
}


@pytest.mark.slow
def test_mypy_finds_the_mistakes_and_nothing_else(tmp_path):
    (tmp_path / "correct.py").write_text(CORRECT)
    (tmp_path / "wrong.py").write_text("\n".join(["import opfpy", *MISTAKES]))
    # With the project's settings, so as to share the cache of `make lint`.
    command = [sys.executable, "-m", "mypy", tmp_path / "correct.py", tmp_path / "wrong.py"]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert not re.search(r"correct\.py:\d+: error", report)
    price, number, limit = re.findall(r'Revealed type is "(.*)"', report)
    assert re.fullmatch(r"numpy\..*\[.*numpy\.float64\]+", price)
    assert re.fullmatch(r"numpy\..*\[.*numpy\.signedinteger\[.*_64Bit\]+", number)
    assert limit.endswith("Limit")
    errors = dict(re.findall(r"wrong\.py:(\d+): error: (.*)", report))
    for line, expected in enumerate(MISTAKES.values(), 2):
        assert expected in errors[str(line)]
