"""Cost curves from .rop files, and shares from .inl files."""

import re

import pytest
from pytest import approx
from support.raw_files import GENERATOR, raw_text, written

import opfpy
from opfpy.cli import main

ROP = """0 / first line
0\n0\n0\n0
1, g2, 1.0, 8
1, 1, 1.0, 7
99, 1, 1.0, 7
0 / end of dispatch
7, 600, 0, 1.0, 2, 1, 3
8, 600, 0, 2.0, 1, 1, 3
0\n0\n0\n0
3, LINEAR 3, 3
0, 5
20, 205
600, 29205
0 / end of piecewise linear costs
0
3, 'QUADRATIC', 1, 10, 0.01
0
"""


@pytest.fixture
def case(tmp_path):
    units = [GENERATOR, GENERATOR.replace("'1'", "'G2'"), "1,'X',,,,,,,,,,,,,0"]
    return written(tmp_path, raw_text(generator="\n".join(units), branch="1,2,'1',0,0.1\n2,3,'1',0,0.1"))


def test_a_unit_finds_its_curve_through_two_tables(case, tmp_path, capsys):
    """Of 50 MW, the first unit gives 20 at 10 $/MWh, and the second the rest below the first's 50."""
    costs = written(tmp_path, ROP, "grid.rop")
    result = opfpy.solve(opfpy.load(case, costs=costs))
    assert result.gen.pg == approx([20, 30, 0], abs=1e-3)
    assert result.objective == approx(205 + 2 * (1 + 10 * 30 + 0.01 * 30**2))
    assert main(["solve", str(case), "--costs", str(costs)]) == 0
    assert re.search(r"825\.0|824\.99", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROP.replace("1, g2, 1.0, 8\n", ""), "there is no generator dispatch record for unit G2 at bus 1"),
        (ROP.replace("1.0, 8", "1.0, 9"), "line 6: .* DSPTBL: there is no active power dispatch table 9"),
        (ROP.replace("2, 1, 3", "2, 1, 4"), "line 10: .* CTBL: there is no .* table 4"),
        (ROP.replace("20, 205", "20, 2O5"), "line 18: .* Y: '2O5' is not a number"),
        (ROP.partition("600, 29205")[0], "line 16: .* cut off"),
    ],
    ids=["unit", "table", "curve", "number", "cut"],
)
def test_a_damaged_cost_file_is_refused(case, tmp_path, text, message):
    with pytest.raises(opfpy.CaseError, match=rf"grid\.rop: {message}"):
        opfpy.load(case, costs=written(tmp_path, text, "grid.rop"))


def test_constraints_in_a_cost_file_are_named(case, tmp_path):
    costs = written(tmp_path, ROP.replace("line\n", "line\n2, 1.05, 0.95\n"), "grid.rop")
    assert opfpy.load(case, costs=costs).unmodelled == [
        "the bus voltage constraint data of the .rop file is left out"
    ]


def test_r_is_a_units_share(case, tmp_path):
    shares = written(
        tmp_path, "1, G2, 4.0, 600, 0, 30.0, 0\n1, 1, 4.0, 600, 0, 10.0, 0\n7, 1, 4, 1, 0, 5, 0\n0", "a.inl"
    )
    assert opfpy.load(case, shares=shares).gen.apf.tolist() == [10, 30, 0]
    with pytest.raises(opfpy.CaseError, match="ieee14 lacks: it is not from PSS/E"):
        opfpy.load("ieee14", shares=shares)
