"""Leaving far limits out changes the work, not the answer."""

import numpy as np
import pytest
from support.grids import both_coordinates, optimum

import opfpy
from bench import pglib
from opfpy.methods import MultipleCentrality, PrimalDual
from opfpy.solvers import lazy


@pytest.fixture
def admissions(monkeypatch):
    """Makes small grids lazy too, and records whether each iteration took rows in."""
    record, admit = [], lazy.LazyLimits.admit
    monkeypatch.setattr(lazy, "_FEWEST", 1)
    monkeypatch.setattr(lazy.LazyLimits, "admit", lambda self: record.append(admit(self)) or record[-1])
    return record


@both_coordinates
@pytest.mark.parametrize("kernels", ["compiled", "numpy"])
@pytest.mark.parametrize("label", ["118_ieee__api", "118_ieee__sad", "300_ieee"])
def test_published_optimum_and_the_same_prices(admissions, label, kernels, coordinates):
    case, options = pglib.case(label), {"kernels": kernels, "coordinates": coordinates, "tol": 1e-8}
    full = optimum(case.name, method=MultipleCentrality(), **options)
    assert not admissions
    result = optimum(case.name, method=MultipleCentrality(lazy_limits=True), **options)
    assert any(admissions)
    assert case.is_reached(result.objective)
    assert result.objective == pytest.approx(full.objective, rel=1e-7)
    assert result.bus.lam_p == pytest.approx(full.bus.lam_p, rel=1e-3, abs=1e-2)


@pytest.mark.parametrize(
    "options",
    [
        {"taps": (0.9, 1.1), "shunts": True},
        {"load_scale": 1.3, "soft": {"flow": 20}},
        {"contingencies": [("branch", 32), ("branch", 95)], "corrective": 0.02},
        {"objective": "loadability"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_other_problems(admissions, options):
    full = optimum("ieee118", method="primal-dual", **options)
    result = optimum("ieee118", method=PrimalDual(lazy_limits=True), **options)
    assert any(admissions)
    assert result.objective == pytest.approx(full.objective, rel=1e-5)


def test_a_stalled_run_leaves_all_limits_to_the_next(admissions):
    model = opfpy.Model("ieee118")
    assert model.solve(load_scale=1.4).status == "infeasible"
    assert not model.solve(max_iter=3).success
    assert admissions
    again, fresh = model.solve(method="smoothing"), optimum("ieee118", method="smoothing")
    assert np.array_equal(again.bus.vm, fresh.bus.vm)
