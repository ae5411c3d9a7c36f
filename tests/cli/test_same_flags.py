"""A flag means the same to every command that has it, and the examples in --help run."""

import argparse
import inspect
import json
from collections import defaultdict
from pathlib import Path

import pytest

import opfpy
from opfpy import cli
from opfpy.cli.examples import EXAMPLES
from opfpy.cli.flags import FLAGS
from opfpy.results.report import page

(COMMANDS,) = (
    each.choices for each in cli._parser()._actions if isinstance(each, argparse._SubParsersAction)
)
STUDIES = {
    "solve": ("solve ieee14", opfpy.solve),
    "pf": ("pf ieee14", opfpy.power_flow),
    "screen": ("screen ieee14", opfpy.screen),
    "series": ("series ieee14 --profiles day.csv", opfpy.solve_series),
    "batch": ("batch ieee14 --profiles day.csv", opfpy.solve_many),
}
every_study = pytest.mark.parametrize("line", [line for line, _ in STUDIES.values()], ids=STUDIES)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(page, "pictures", lambda *_: "")  # they take long, and have tests of their own
    Path("day.csv").write_text("hour,scale\n0,0.7\n1,0.9\n2,1.0\n")
    return lambda line: (cli.main(line.split()), *capsys.readouterr())


def flags_of(command):
    return {flag: action for action in COMMANDS[command]._actions for flag in action.option_strings}


def test_a_flag_takes_the_same_words_everywhere():
    assert set(COMMANDS) == {*STUDIES, "info"}
    forms = defaultdict(set)
    for command in STUDIES:
        for flag, action in flags_of(command).items():
            forms[flag].add((type(action), action.nargs, action.type, action.const, repr(action.default)))
    assert [flag for flag, kinds in forms.items() if len(kinds) > 1] == []


@pytest.mark.parametrize("command", STUDIES)
def test_a_command_has_the_common_flags_and_one_for_each_option(command):
    common = "-q --quiet --verbose --json --csv --report --options --encoding --costs --shares"
    options = FLAGS.keys() & inspect.signature(STUDIES[command][1]).parameters
    wanted = {*common.split(), *(f"--{name.replace('_', '-')}" for name in options)}
    if "executor" in inspect.signature(STUDIES[command][1]).parameters:
        wanted.add("--scheduler")
    assert wanted <= flags_of(command).keys()
    assert ("-o" in flags_of(command)) == ("--output" in flags_of(command)) == (command != "screen")


@every_study
def test_the_common_flags_do_the_same(run, line):
    status, out, err = run(f"{line} -q --json --csv tables --report page.html")
    assert (status, err, json.loads(out)["success"]) == (0, "", True)
    assert Path("tables/violations.csv").exists() and "</html>" in Path("page.html").read_text("utf-8")

    def figure(more):
        record = json.loads(run(f"{line} -q --json {more}")[1])
        return record.get("total") or record["objective"]

    Path("less.json").write_text('{"load_scale": 0.9}')
    assert figure("--load-scale 0.9") == figure("--options less.json") < 0.95 * figure("")


@every_study
def test_no_output_overwrites_an_input(run, line):
    Path("options.json").write_text("{}")
    assert "would overwrite the options" in run(f"{line} --options options.json --report options.json")[2]
    assert "its folder does not exist" in run(f"{line} --report nowhere/page.html")[2]


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("screen ieee14 --contingencies", "contingencies"),
        ("solve ieee14 --contingencies", "contingencies"),
        ("batch ieee14 --profiles", "scenarios"),
        ("series ieee14", "periods"),
    ],
)
def test_a_table_does_not_overwrite_an_input_of_its_name(run, line, name):
    Path(f"{name}.csv").write_text("scale\n1\n")
    status, _, err = run(f"{line} {name}.csv --csv .")
    assert status == 2 and "--csv would overwrite" in err and Path(f"{name}.csv").read_text() == "scale\n1\n"


def test_a_flag_of_another_command_is_named_as_such(run):
    assert (
        "--taps has no meaning for opfpy pf; it is a flag of solve, series, batch"
        in run("pf ieee14 --taps")[2]
    )
    Path("taps.json").write_text('{"taps": [0.9, 1.1]}')
    assert "opfpy screen has no option 'taps'" in run("screen ieee14 --options taps.json")[2]
    assert "give one file of profiles" in run("series ieee14")[2]


def test_a_series_takes_its_hours_from_a_file_unless_a_flag_says_otherwise(run):
    Path("half.json").write_text('{"hours": 0.5}')
    for more, hours in ("", 0.5), ("--hours 2", 2):
        assert (
            json.loads(run(f"series ieee14 day.csv --options half.json --json {more}")[1])["hours"] == hours
        )
    Path("half.json").write_text('{"checkpoint": "out"}')
    assert "cannot be given in a file" in run("series ieee14 day.csv --options half.json")[2]


def test_a_series_says_what_its_storage_saves(run):
    line, unit = "series ieee30 day.csv -q --storage bus=5,power=20,energy=80", opfpy.Storage(5, 20, 80)
    without = sum(opfpy.solve("ieee30", load_scale=scale).objective for scale in (0.7, 0.9, 1.0))
    saving = without - opfpy.solve_series("ieee30", "day.csv", storage=[unit]).total
    assert saving > 10 and f"storage saves {saving:.2f} $" in " ".join(
        run(f"{line} --report day.html")[1].split()
    )
    assert f"{saving:.2f} $" in Path("day.html").read_text("utf-8")
    assert json.loads(run(f"{line} --json")[1])["total_without_storage"] == pytest.approx(without)
    assert "without storage infeasible (period 2)" in " ".join(run(f"{line} --load-scale 1.08")[1].split())


@pytest.mark.slow
def test_screen_reads_a_pandapower_file(run):
    pandapower, networks = pytest.importorskip("pandapower"), pytest.importorskip("pandapower.networks")
    pandapower.to_json(networks.example_simple(), "net.json")
    assert run("screen net.json -q")[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("command", STUDIES)
def test_the_examples_of_the_help_run(run, command):
    assert EXAMPLES[command].strip() in run(f"{command} --help")[1]
    lines = [
        line.split(maxsplit=1)[1] for line in EXAMPLES[command].splitlines() if line.startswith("    opfpy ")
    ]
    assert lines and [run(line)[0] for line in lines] == [int("--load-scale 1.2" in line) for line in lines]
