"""The power equations against complex arithmetic, finite differences and their NumPy twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.optima import ALL_FREE
from support.programs import PROBLEMS, Sample

pytestmark = pytest.mark.parametrize("rectangular", [False, True], ids=["polar", "rectangular"])
each_problem = pytest.mark.parametrize("problem", PROBLEMS)
each_set = pytest.mark.parametrize("kernels", ["compiled", "numpy"])


def central_differences(function, x, step=1e-6):
    return np.column_stack([function(x + d) - function(x - d) for d in step * np.eye(len(x))]) / (2 * step)


@each_problem
def test_first_derivatives_match_finite_differences(rectangular, problem):
    sample = Sample("compiled", rectangular, **PROBLEMS[problem])
    assert_allclose(sample.slopes(sample.x), central_differences(sample.values, sample.x), 1e-6, 1e-7)


@each_problem
def test_hessian_matches_finite_differences(rectangular, problem):
    sample = Sample("compiled", rectangular, **PROBLEMS[problem])
    weights = np.append(sample.y, 1)
    expected = central_differences(lambda x: weights @ sample.slopes(x), sample.x)
    assert_allclose(sample.hessian(sample.x), expected, 1e-6, 1e-6)


@each_problem
@pytest.mark.parametrize("build", ["compiled", "portable"])
def test_twins_agree(rectangular, problem, build):
    compiled, numpy = (Sample(kernels, rectangular, **PROBLEMS[problem]) for kernels in (build, "numpy"))
    for function in Sample.values, Sample.slopes, Sample.hessian:
        assert_allclose(function(compiled, compiled.x), function(numpy, compiled.x), 1e-10, 1e-10)


def by_circuit_laws(sample):
    """From the network's own columns: bus voltages, and the power into each branch at its two ends."""
    program, x = sample.program, sample.x
    branch, grid = program.net.branch, program.grid
    first, second = x[: 2 * len(program.net.bus)].reshape(-1, 2).T
    voltage = second + 1j * first if grid.rectangular else second * np.exp(1j * first)
    controls = {"tap": np.where(branch.tap == 0, 1, branch.tap), "shift": np.radians(branch.shift)}
    tapped, shifted = grid.inner_variable >= 0, grid.shift_variable >= 0
    taps = grid.controlled[tapped]
    controls["tap"][taps] = np.abs(voltage[grid.from_bus[taps]]) / x[grid.inner_variable[tapped]]
    controls["shift"][grid.controlled[shifted]] = x[grid.shift_variable[shifted]]
    behind = voltage[grid.from_bus] / (controls["tap"] * np.exp(1j * controls["shift"]))
    far = voltage[grid.to_bus]
    impedance, charging = branch.r + 1j * branch.x, (branch.g + 1j * branch.b) / 2
    from_current = (behind - far) / impedance + charging * behind
    to_current = (far - behind) / (impedance + branch.r_asym + 1j * branch.x_asym)
    to_current += (charging + (branch.g_asym + 1j * branch.b_asym) / 2) * far
    return voltage, np.column_stack([behind * from_current.conj(), far * to_current.conj()])


@each_set
@pytest.mark.parametrize("controls", [{}, ALL_FREE], ids=["fixed", "free"])
def test_flows_and_balances_obey_the_circuit_laws(rectangular, kernels, controls):
    sample = Sample(kernels, rectangular, **controls)
    program, grid, bus = sample.program, sample.program.grid, sample.program.net.bus
    rows = sample.values(sample.x)[:-1] - program.linear_rows(sample.x)
    voltage, flow = by_circuit_laws(sample)
    assert_allclose(program.equations.flows(), flow.view(float), atol=1e-12)

    shunt = (bus.gs + 1j * bus.bs) / program.net.base_mva
    shunt.imag[grid.switched_bus] = sample.x[grid.switched_variable]
    sent = shunt.conj() * np.abs(voltage) ** 2
    np.add.at(sent, np.column_stack([grid.from_bus, grid.to_bus]), flow)
    assert_allclose(rows[: 2 * len(bus)], sent.view(float), atol=1e-12)


@each_set
@pytest.mark.parametrize("kind", "SIP")
def test_limit_rows_on_both_sides_of_the_rating(rectangular, kernels, kind):
    sample = Sample(kernels, rectangular, flow_limit=kind, **ALL_FREE)
    grid = sample.program.grid
    voltage, flow = by_circuit_laws(sample)
    at_ends = voltage[np.column_stack([grid.from_bus, grid.to_bus])]
    size = np.abs({"S": flow, "I": flow / at_ends, "P": flow.real}[kind])[grid.limited]
    rating = sample.program.net.branch.rate_a[grid.limited, None] / sample.program.net.base_mva
    over, controlled = size > rating, np.isin(grid.limited, grid.controlled)
    for group in over[controlled], over[~controlled]:  # the derivative tests use this point too
        assert group.any() and not group.all()
    expected = np.where(over, size - rating, (size**2 - rating**2) / (2 * rating))
    assert_allclose(
        sample.values(sample.x)[grid.first_limit_row :][: size.size], expected.ravel(), atol=1e-12
    )


@each_set
def test_losses_and_interface_are_sums_of_flows(rectangular, kernels):
    sample = Sample(kernels, rectangular, **PROBLEMS["losses"])
    sample.x[-1] = 0  # the stretch of the spring that holds the reference angle, which has a cost
    program, values, active = sample.program, sample.values(sample.x), by_circuit_laws(sample)[1].real
    assert values[-1] / program.objective_scale == pytest.approx(active.sum() * program.net.base_mva)
    (row,) = set(program.grid.term_row) - {sample.m}
    assert values[row] == pytest.approx(active[0, 0] - active[7, 0] + active[3, 0])
