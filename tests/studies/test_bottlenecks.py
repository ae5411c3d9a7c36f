"""A bottleneck's figure is checked by relaxing that limit and solving again."""

import json
import re

import pytest

import opfpy
from opfpy.cli import main
from opfpy.network.model import bus_rows
from opfpy.network.quantities import per_unit_size

WEIGHTS = {"vm": 10, "angle": 10, "load": 30}  # of the manual


def violation(result):
    base = result.network.base_mva
    return sum(
        WEIGHTS.get(limit.quantity, 1) * limit.amount / per_unit_size(limit.quantity, base)
        for limit in result.diagnosis.violations
    )


def widened(net, limit, by):
    net = net.copy()
    row = bus_rows(net, [limit.index])[0] if limit.element == "bus" else limit.index
    getattr(net, limit.element)[limit.limit][row] += by if limit.side == "upper" else -by
    return net


def test_the_line_that_forces_a_generator_beyond_its_limit_comes_first():
    diagnosis = opfpy.solve("ieee30", load_scale=1.2).diagnosis
    assert "branch" not in {limit.element for limit in diagnosis.violations}
    line = diagnosis.bottlenecks[0]
    assert (line.label, line.index, line.limit, line.multiplier_unit) == (
        "branch 1-2",
        0,
        "rate_a",
        "% per MVA",
    )
    assert "first:\n  branch 1-2: 138.0 MVA" in str(diagnosis)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("ieee30", {"load_scale": 1.2}),
        ("ieee30", {"load_scale": 1.2, "model": "dc"}),
        ("ieee57", {"load_scale": 1.3}),
        ("ieee118", {"load_scale": 1.35}),
        ("case85", {}),
        ("ieee30", {"contingencies": [("branch", 20), ("branch", 0)]}),
        ("ieee30", {"contingencies": [("branch", 0), ("branch", 3)], "model": "dc"}),
    ],
    ids=str,
)
def test_relaxing_a_bottleneck_lessens_the_violation_as_stated(case, options):
    net = opfpy.load(case)
    result = opfpy.solve(net, **options)
    assert len(result.diagnosis.bottlenecks) >= 2
    for limit in result.diagnosis.bottlenecks[:3]:
        by = 1e-4 if limit.unit == "p.u." else 0.1
        left = violation(opfpy.solve(widened(net, limit, by), **options)) / violation(result)
        assert 100 * (1 - left) / by == pytest.approx(limit.multiplier, rel=0.1), limit


def test_limits_that_nobody_could_relax_are_left_out():
    found = opfpy.solve("ieee30", load_scale=1.2, soft={"reactive": 10}).diagnosis.bottlenecks
    assert found and not [limit for limit in found if limit.quantity == "qg" or limit.bound == 0]


@pytest.mark.parametrize("options", [{}, {"q_limits": True}, {"model": "dc"}], ids=str)
def test_a_bottleneck_after_an_outage_names_it(options):
    found = opfpy.solve(
        "ieee30", contingencies=[("branch", 20), ("branch", 0)], **options
    ).diagnosis.bottlenecks
    line = next(limit for limit in found if limit.label == "branch 1-3")
    assert (line.contingency, line.outage) == (1, "branch 1-2")


@pytest.mark.parametrize("ramp", [None, 1.0])
def test_the_bottlenecks_of_a_series(ramp):
    series = opfpy.solve_series("ieee30", {"scale": [0.9, 1.2]}, ramp=ramp)
    line = series[1].diagnosis.bottlenecks[0]
    assert (line.label, line.index) == ("branch 1-2", 0)
    assert line.multiplier == pytest.approx(2.3, rel=0.05)
    assert series.bottlenecks[0].period == 1 and "branch 1-2 in period 1" in series.summary()


def test_the_screen_the_json_and_a_saved_result_name_them(tmp_path, capsys):
    command = ["solve", "ieee30", "-q", "--load-scale", "1.2"]
    main([*command, "-o", str(tmp_path / "out.m")])
    assert re.search(r"Bottlenecks .*\n.*\n  branch 1-2: .* 2\.30% per MVA", capsys.readouterr().out)
    main([*command, "--json"])
    printed = json.loads(capsys.readouterr().out)["diagnosis"]["bottlenecks"]
    saved = opfpy.load_result(tmp_path / "out.m").diagnosis.bottlenecks
    assert [each["label"] for each in printed] == [each.label for each in saved] != []


@pytest.mark.parametrize("scale", [1.2, 1.3, 1.4, 1.5])
def test_a_limit_that_only_binds_is_not_listed_as_violated(scale):
    diagnosis = opfpy.solve("ieee300", load_scale=scale).diagnosis
    assert all(limit.amount > (1e-4 if limit.unit == "p.u." else 1e-2) for limit in diagnosis.violations)
    assert opfpy.solve(diagnosis.relaxed).success
