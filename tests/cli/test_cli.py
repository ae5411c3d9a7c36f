import json
import os
import re
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import opfpy
from opfcore.linear.ordering import HAS_SUITESPARSE
from opfpy.cli import main, solve

COMMAND = [sys.executable, "-m", "opfpy"]
CASE = """\
function mpc = small
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
  2 2 20 5 0 0 1 1 0 230 1 1.1 0.9;
  7 1 90 30 0 19 1 1 0 230 1 1.05 0.95;
];
mpc.gen = [
  1 0 0 300 -300 1 100 1 250 10;
  2 40 0 60 -60 1 100 1 80 5;
];
mpc.branch = [
  1 2 0.01 0.1 0.02 250 0 0 0 0 1 -360 360;
  2 7 0.02 0.2 0.04 150 0 0 0 0 1 -360 360;
  1 7 0.01 0.3 0 120 0 0 0.98 0 1 -360 360;
];
mpc.gencost = [
  2 0 0 3 0.11 5 150;
  2 0 0 3 0.085 1.2 600;
];
mpc.bus_name = {'Nörd'; 'Süd'; 'Öst'};
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("small.m").write_text(CASE, "utf-8")


@pytest.fixture
def run(capsys):
    """The exit status, standard output and standard error of a command line."""
    return lambda line, *more: (main([*line.split(), *more]), *capsys.readouterr())


@pytest.fixture
def answer(run):
    return lambda line: json.loads(run(f"{line} --json")[1], parse_constant=pytest.fail)


def test_summary_on_standard_output_and_log_on_standard_error(run):
    status, out, err = run("solve ieee118")
    assert status == 0
    for expected in "optimal", "97,213.6 $/h", "losses", "$/MWh", "Binding limits", "compiled kernels, block":
        assert expected in out
    assert "violation" in err and "violation" not in out
    assert run("solve ieee14 --quiet")[2] == ""
    assert "numpy kernels, SciPy's SuperLU" in run("solve ieee14 --kernels numpy")[1]


def test_json_has_the_same_keys_for_every_status(answer):
    solved, stopped = answer("solve ieee118"), answer("solve ieee118 --max-iter 0")
    assert (solved["format"], solved["version"], solved["status"]) == ("opfpy-result", 1, "optimal")
    assert solved["objective"] == pytest.approx(97213.6, rel=1e-5)
    assert (stopped["status"], stopped["iterations"]) == ("iteration_limit", 0)
    assert list(solved) == list(stopped)


def test_infeasible_case_is_explained(run, answer):
    status, out, _ = run("solve ieee14 --voltage 1.04 1.06")
    assert status == 1
    assert "infeasible" in out and "Violated limits" in out
    assert answer("solve ieee14 --voltage 1.04 1.06")["diagnosis"]["violations"][0]["amount"] > 0


def test_soft_violations_and_security_are_shown(run):
    assert "Violated soft limits" in run("solve ieee14 --voltage 1.04 1.06 --soft voltage=1000")[1]
    assert "cost of security" in run("solve small.m --contingencies branch:0 --corrective 0.2")[1]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("", {}),
        ("--taps 0.9 1.1 --tap-step 0.01", {"taps": (0.9, 1.1), "tap_step": 0.01}),
        ("--shifters -30 -1e1", {"shifters": (-30, -10)}),
        ("--shifters -inf inf", {"shifters": (-float("inf"), float("inf"))}),
        ("--shunts", {"shunts": True}),
        ("--shunts -5 20", {"shunts": (-5, 20)}),
        ("--no-redispatch --uniform", {"redispatch": False, "uniform": True}),
        ("--flow-limit none", {"flow_limit": None}),
        ("--buses 2 7 --weights 2=10 7=0.5", {"buses": [2, 7], "weights": {2: 10, 7: 0.5}}),
        ("--soft voltage=1e3 --soft flow=5", {"soft": {"voltage": 1000, "flow": 5}}),
        ("--contingencies N-1", {"contingencies": "n-1"}),
        ("--contingencies outages.m", {"contingencies": "outages.m"}),
        (
            "--contingencies branch:3 shunt:5 gen:0+branch:1",
            {"contingencies": [("branch", 3), ("shunt", 5), [("gen", 0), ("branch", 1)]]},
        ),
    ],
)
def test_flags_become_options(run, monkeypatch, line, expected):
    got, result = {}, opfpy.solve("small.m")
    monkeypatch.setattr(solve, "solve", lambda case, **options: got.update(options) or result)
    assert run(f"solve small.m {line}")[0] == 0
    assert got == expected | {"verbose": True}


def test_options_file_agrees_with_python_and_flags_win(answer):
    options = {
        "version": 1,
        "load_scale": 0.5,
        "taps": {"2": [0.95, 1.05]},
        "constraints": [{"terms": {"pg:0": 1, "pg:1": -1}, "lower": 30}],
        "costs": [{"terms": {"vm:7": 1}, "quadratic": 1e4, "target": 1}],
        "method": {"name": "primal-dual"},
    }
    Path("options.json").write_text(json.dumps(options), "utf-16")
    expected = opfpy.solve(
        "small.m",
        load_scale=1.1,
        taps={2: (0.95, 1.05)},
        constraints=[opfpy.Constraint({("pg", 0): 1, ("pg", 1): -1}, lower=30)],
        costs=[opfpy.CostTerm({("vm", 7): 1}, quadratic=1e4, target=1)],
        method="primal-dual",
    )
    got = answer("solve small.m --options options.json --load-scale 1.1")
    assert (got["status"], got["method"], got["objective"]) == ("optimal", "primal-dual", expected.objective)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{\n"tol": }', "line 2"),
        ("[]", "one object"),
        ('{"version": 2}', "version"),
        ('{"tol": 1, "tol": 2}', "twice"),
        ('{"tapz": 1}', "Did you mean 'taps'"),
        ('{"constraints": [{"terms": {"pg": 1}}]}', "pg:0"),
        ('{"constraints": [{"terms": {"pg:0": 1}, "uper": 1}]}', "Did you mean 'upper'"),
        ('{"method": {"name": "primal-dual", "speed": 1}}', "speed"),
        ("[" * 100_000, "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_options_file(run, text, cause):
    Path("options.json").write_text(text)
    status, _, err = run("solve small.m --options options.json")
    assert status == 2 and cause in err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required"),
        ("solve", "CASE"),
        ("solve ieee15", "Did you mean"),
        ("solve small.m --objective loses", "Did you mean 'losses'"),
        ("solve small.m --tap 1 2", "Did you mean --taps"),
        ("solve small.m --taps 1.1 0.9", "upside down"),
        ("solve small.m --tol fine", "--tol"),
        ("solve small.m --soft voltage", "LIMITS=PRICE"),
        ("solve small.m --contingencies branch:one", "branch:3"),
        ("solve small.m --start small.m", "not a result"),
        ("solve small.m --start flatt", "Did you mean 'flat'"),
        ("solve small.m --options none.json", "none.json"),
        ("solve small.m -o out.txt", ".m, .mat or .json"),
        ("solve small.m -o no/out.m", "folder does not exist"),
        ("solve small.m -o ./small.m", "would overwrite the case"),
        ("solve small.m -o out.m --report out.m", "would overwrite"),
        ("solve small.m --report .", "is a folder"),
        ("solve small.m --csv small.m", "not a folder"),
        ("solve small.m --csv small.m/tables", "cannot write"),
    ],
)
def test_bad_input_is_one_line_before_any_solving(run, line, cause):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert cause in err and err.count("\n") == 1
    assert os.listdir() == ["small.m"] and Path("small.m").read_text("utf-8") == CASE


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1 2 0.01 0.1", "1 2 0 0", "line 14.*impedance"),
        ("1 80 5;", "1 80 95;", "line 11.*pmin = 95.*above"),
        ("2 2 20 5", "2 2 NaN 5", "line 6.*NaN"),
        ("2 2 20 5", "1 2 20 5", "line 6.*(repeat|already|twice)"),
        ("2 7 0.02", "2 8 0.02", "line 15.*bus 8 does not exist"),
        ("1 1.05 0.95;", "1;", "line 7.*(short|11)"),
        (CASE[CASE.index("0.2 0.04") :], "", "line 1[35].*cut off"),
        ("  2 0 0 3 0.085 1.2 600;\n", "", "line 1[89].*gencost"),
        (r"(?m)^(  \d) \d (.* 230 )", r"\1 4 \2", "no bus.*in service"),
    ],
    ids=[
        "impedance",
        "minimum",
        "nan",
        "repeated",
        "no bus",
        "short",
        "cut off",
        "gencost",
        "none in service",
    ],
)
def test_real_mistakes_are_named(run, old, new, cause):
    Path("bad.m").write_text(re.sub(old, new, CASE) if "^" in old else CASE.replace(old, new), "utf-8")
    status, out, err = run("solve bad.m --json")
    assert (status, out) == (2, "")
    assert "bad.m" in err and re.search(cause, err), err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", " \t \n  "])
def test_resaved_case_gives_the_same_answer(answer, encoding, line_end):
    Path("again.m").write_bytes(CASE.replace("\n", line_end).encode(encoding))
    first, again = answer("solve small.m"), answer("solve again.m")
    assert first["status"] == "optimal"
    assert (again["objective"], again["binding"]) == (first["objective"], first["binding"])


def test_outputs_and_a_start_from_one(run, answer):
    assert run("solve ieee30 -o out.mat --report out.html --csv new/tables")[0] == 0
    saved = opfpy.load_result("out.mat")
    assert Path("out.html").read_text("utf-8").count("<img") == 5
    assert len(Path("new/tables/bus.csv").read_text().splitlines()) == 31
    assert answer("solve ieee30 --start out.mat")["objective"] == pytest.approx(saved.objective, rel=1e-5)


def test_an_output_that_fails_late_loses_nothing_else(run, monkeypatch):
    def full(result, path):
        raise OSError(28, "No space left on device", path)

    monkeypatch.setattr(opfpy.Result, "save", full)
    status, out, err = run("solve small.m -q -o out.m --csv tables")
    assert status == 2 and err == "opfpy: error: out.m: No space left on device\n"
    assert "optimal" in out and Path("tables/gen.csv").exists()


def test_info_help_and_version(run, answer):
    info = answer("info")
    assert (info["suitesparse"] is not None) == HAS_SUITESPARSE == ("AMD" in info["ordering"])
    assert info["instruction_set"] in run("info")[1]
    assert run("--version")[:2] == (0, f"opfpy {opfpy.__version__}\n")
    status, out, _ = run("solve --help")
    assert status == 0 and "--linear-solver" in out and out.isascii()
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    assert project["project"]["version"] == opfpy.__version__


def test_a_small_solve_imports_nothing_heavy():
    code = "import sys, opfpy.cli; opfpy.cli.main(['solve', 'ieee14']); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "optimal" in done.stdout
    assert not {"scipy", "pandas", "matplotlib"} & set(done.stdout.split())


def test_ascii_terminal():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([*COMMAND, "solve", "small.m"], capture_output=True, env=environment)
    assert done.returncode == 0 and b"\\xd6st" in done.stdout


def test_closed_pipe_ends_quietly_with_the_file_written():
    reader, writer = os.pipe()
    os.close(reader)
    line = [*COMMAND, "solve", "small.m", "-q", "-o", "out.json"]
    done = subprocess.run(line, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
    assert opfpy.load_result("out.json").success


def test_ctrl_c_ends_cleanly(run, monkeypatch):
    def interrupted(case, **options):
        return opfpy.solve(case, **options, callback=lambda row: signal.raise_signal(signal.SIGINT))

    monkeypatch.setattr(solve, "solve", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores the signal
    try:
        assert run("solve ieee14 -q -o out.m") == (130, "", "opfpy: stopped: interrupted\n")
    finally:
        signal.signal(signal.SIGINT, before)
    assert os.listdir() == ["small.m"]
