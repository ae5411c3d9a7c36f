"""The screening kernel, against full Newton and dense linear algebra."""

import numpy as np
import pytest
from pytest import approx
from support.grids import matpower_test_case

import opfpy
from opfcore.linear.block_ldl import instruction_sets
from opfcore.screening.layout import BRANCH, Changes
from opfcore.screening.outage_solver import OutageSolver
from opfpy.powerflow.analysis import Analysis
from opfpy.powerflow.contingencies import parse_contingencies
from opfpy.powerflow.outage_list import OutageList
from opfpy.problems.options import ProblemOptions


def analysis_of(net, listed="n-1", **given):
    options = ProblemOptions(**given)
    return Analysis(
        net, None, OutageList(net, parse_contingencies(net, listed), options, False), options, 1e-7
    )


def unusual():
    """With ZIP loads, a phase shifter and asymmetric branches."""
    net = opfpy.load("case24_ieee_rts")
    bus, branch = net.bus, net.branch
    net.bus = bus.with_columns(pd=0.5 * bus.pd, pd_i=0.3 * bus.pd, pd_z=0.2 * bus.pd, qd_i=0.2 * bus.qd)
    net.branch = branch.with_columns(x_asym=0.1 * branch.x, shift=3.0 * (branch.tap > 0))
    return net


def two_islands():
    net = opfpy.load("pglib_opf_case73_ieee_rts")
    net.branch.status[net.branch.from_bus // 100 != net.branch.to_bus // 100] = 0
    return opfpy.solve(net).network


GRIDS = {
    "unusual": unusual,
    "islands": two_islands,
    "dc lines": lambda: matpower_test_case("t_case9_dcline"),
    "curves": lambda: matpower_test_case("t_case9_opfv2"),
    "interfaces": lambda: matpower_test_case("t_case30_userfcns"),
}
RESPONSES = [{}, {"q_limits": True, "flow_limit": "I"}, {"q_limits": True, "participation": "pmax"}]


@pytest.mark.parametrize(
    "response", [*RESPONSES, {"participation": {1: 1, 2: 3}, "flow_limit": "P"}], ids=str
)
@pytest.mark.parametrize("grid", GRIDS)
def test_every_quantity_is_full_newtons(grid, response):
    analysis = analysis_of(GRIDS[grid](), **response)
    outages = analysis.outages
    positions = np.flatnonzero(~outages.islanding)
    if "participation" not in response:
        positions = np.setdiff1d(positions, list(outages.stand_ins))
    positions = positions[:: 1 + len(positions) // 30]
    everything = np.tile([np.inf, -np.inf], (analysis.point.quantities, 1))
    states = [analysis.study.run(outages.losses[position]) for position in positions]
    for instruction_set in instruction_sets():
        found = OutageSolver(analysis.point, instruction_set).screen(
            outages.changes.take(positions), everything
        )
        assert found.settled.tolist() == [state is not None for state in states]
        values = np.full((len(positions), len(everything)), np.nan)
        values[found.outage, found.quantity] = found.value
        limited = analysis.limits.name >= 0
        for own, state in zip(values, states, strict=True):
            if state:
                np.testing.assert_allclose(own[limited], state.values[limited], atol=2e-7)


def test_an_imposed_regime_holds_whatever_the_generators_need():
    def solved(q_limits, *regimes):
        analysis = analysis_of(opfpy.load("case14"), [("branch", 2)], q_limits=q_limits)
        return OutageSolver(analysis.point).solve(analysis.outages.changes, *regimes)

    limited, unlimited = solved(True), solved(False)
    assert limited.regime.any() and limited.voltage != approx(unlimited.voltage, abs=1e-3)
    assert solved(False, limited.regime).voltage == approx(limited.voltage, abs=1e-7)
    assert solved(True, unlimited.regime).voltage == approx(unlimited.voltage, abs=1e-7)
    with pytest.raises(ValueError, match="regimes do not fit"):
        solved(True, limited.regime[:, 1:])


def test_adjoints_solve_with_the_transposed_jacobian():
    analysis = analysis_of(unusual(), [("branch", 3), ("branch", 20)], q_limits=True)
    solver = OutageSolver(analysis.point)
    states = solver.solve(analysis.outages.changes)
    solver.factor(analysis.outages.changes, states.voltage, states.is_free)
    wanted = np.random.default_rng(0).normal(size=(3, 24, 2)).astype(np.float32)
    solved = wanted.copy()
    solver.adjoints(np.array([0, 1, 3], dtype=np.int32), solved)
    for k, outage in enumerate([0, 1, 1]):
        voltage, (plus, minus), jacobian = states.voltage[outage], np.zeros((2, 48)), np.eye(48)
        x = np.column_stack([np.angle(voltage), np.abs(voltage)]).ravel()
        with analysis.study.without(analysis.outages.losses[outage]):
            for column in np.flatnonzero(states.is_free[outage]):
                step = 1e-6 * np.eye(48)[column] * (x[column] if column % 2 else 1)
                analysis.flow.program.evaluate(x + step, plus)
                analysis.flow.program.evaluate(x - step, minus)
                jacobian[:, column] = (plus - minus) / 2e-6
        assert solved[k].ravel() == approx(np.linalg.solve(jacobian.T, wanted[k].ravel()), rel=1e-3, abs=1e-3)


class Unsure(OutageSolver):
    """A kernel that leaves every other outage to full Newton, the first among them."""

    def screen(self, changes, band):
        found = super().screen(changes, band)
        found.settled[::2] = False
        return found


def test_what_the_kernel_leaves_goes_to_full_newton(monkeypatch):
    expected = {each.position: each.severity for each in opfpy.screen("case30")}
    monkeypatch.setattr("opfpy.powerflow.analysis.OutageSolver", Unsure)
    assert {each.position: each.severity for each in opfpy.screen("case30")} == approx(expected, abs=1e-6)


def test_outages_that_do_not_fit_are_refused():
    solver = OutageSolver(analysis_of(opfpy.load("case9")).point)
    with pytest.raises(ValueError, match="do not fit"):
        solver.solve(Changes(np.array([0, 1]), np.array([[BRANCH, 9]])))


@pytest.mark.parametrize("by_kernel", [True, False])
def test_a_converter_does_not_take_over_the_voltage_of_a_tripped_generator(monkeypatch, by_kernel):
    if not by_kernel:
        monkeypatch.setattr("opfpy.powerflow.analysis.OutageSolver", Unsure)
    net = opfpy.load(matpower_test_case("t_case9_dcline"))
    net.bus.vmin[:], net.bus.vmax[:] = 0.5, 0.6  # so that every voltage is reported
    net.dcline = net.dcline.with_columns(holds_vf=0.0, holds_vt=0.0)
    (at_converter,) = np.flatnonzero(net.gen.bus == net.dcline.from_bus[0])
    (outcome,) = opfpy.screen(net, [("gen", at_converter)])
    net.gen.status[at_converter] = 0
    found = {limit.index: limit.value for limit in outcome.violations if limit.quantity == "vm"}
    assert [found[bus] for bus in net.bus.id] == approx(opfpy.power_flow(net).bus.vm, abs=1e-6)
