"""The DC model's SCOPF by exact rows, against a copy of the grid for each outage."""

import numpy as np
import pytest
from pytest import approx
from support.days import solved
from support.grids import optimum, with_interface

import opfpy

SOFT = {"soft": {"flow": 30.0}}


def grid():
    """With a shifter, a shunt that draws power, an angle limit, an interface, and two slack generators."""
    ppc = opfpy.load("ieee57").to_ppc()
    for name in "gen", "gencost":
        ppc[name] = np.vstack([ppc[name], ppc[name][0]])
    ppc["gencost"][-1, 5] = 60
    net = with_interface(opfpy.load(ppc), [8, -7, 9], -300, 420)
    net.branch.rate_a *= 0.6
    net.branch.shift[40], net.bus.gs[17], net.branch.angmin[21] = 2, 8, -14
    net.gen.pmax[[2, 4]] = 200, 500
    return net


def both_ways(net, listed, **options):
    return (
        opfpy.solve(net, model="dc", contingencies=listed, screening=by_rows, **options)
        for by_rows in (True, False)
    )


LISTED = [("branch", row) for row in (*range(28), 40, 44, 65)]
LISTED += [("gen", 0), ("gen", 2), ("gen", 4), ("shunt", 18), [("branch", 7), ("branch", 14), ("gen", 2)]]


@pytest.mark.parametrize(
    "options",
    [SOFT, SOFT | {"contingency_penalty": "worst"}, {"shed_price": 500, "shifters": {40: (-9, 9)}}],
    ids=str,
)
def test_rows_give_the_optimum_and_the_prices_of_copies(options):
    rows, copies = both_ways(grid(), LISTED, tol=1e-8, **options)
    assert rows.success and copies.success and rows.security.cost > 100
    assert (rows.objective, rows.penalty) == approx((copies.objective, copies.penalty), rel=1e-6, abs=1e-3)
    assert rows.bus.lam_p == approx(copies.bus.lam_p, rel=1e-3)
    assert rows.security.violated == copies.security.violated
    assert rows.security.islanding == copies.security.islanding == [29]
    assert 0 < len(rows.security.enforced) < len(copies.security.enforced)
    position, state = next(iter(rows.security.states.items()))
    assert state.branch.pf == approx(copies.security.states[position].branch.pf, abs=0.01)
    assert "after the loss of" in rows.summary() and np.nanmax(rows.to_pandas()["branch"].loading) > 50


def test_a_secure_dispatch_passes_the_screening():
    listed = [("branch", row) for row in range(186)]
    result = optimum("ieee118", model="dc", contingencies=listed, shed_price=1000)
    assert opfpy.screen(result, listed, model="dc").counts["violated"] == 0
    assert any(limit.contingency is not None for limit in result.binding)


def test_what_no_dispatch_survives_is_proven_and_named():
    rows, copies = both_ways("ieee14", "n-1")
    assert rows.status == copies.status == "infeasible" and rows.diagnosis.proven
    assert "no secure dispatch exists" in rows.message and "gen at bus 1" in rows.message
    assert {limit.contingency for limit in rows.diagnosis.violations} == set(rows.security.unsurvivable)
    rows, copies = both_ways("ieee14", "n-1", **SOFT)
    assert rows.objective == approx(copies.objective, rel=1e-5)
    assert rows.security.unsurvivable == copies.security.unsurvivable == [20]


def test_participation_is_refused_by_name():
    with pytest.raises(opfpy.CaseError, match=r'participation .* model="dc"'):
        opfpy.solve("ieee14", model="dc", contingencies="n-1", participation="pmax")


@pytest.mark.parametrize(("model", "screening"), [("dc", True), ("ac", False)])
def test_coupled_periods_are_each_secure(model, screening):
    scales, listed = {"scale": [0.5, 0.6]}, [("branch", 0), ("branch", 13), ("branch", 9)]
    options = {"model": model, "contingencies": listed, "screening": screening}
    together, apart = solved("ieee14", scales, ramp=0.9, **options), solved("ieee14", scales, **options)
    assert together.objective == approx(apart.objective, rel=1e-5)
    assert (1, 0) in {
        (each.index, each.contingency) for each in together[1].binding if each.element == "branch"
    }
    assert together[1].security.islanding == [1] and "branch 7-8" in together.message
    helped = solved("ieee14", scales, storage=[opfpy.Storage(3, 20, 40)], **options)
    assert helped.total <= apart.total * (1 + 1e-6)
    short = opfpy.solve_series("ieee14", {"scale": [0.6, 1.0]}, ramp=0.9, **options)
    assert {limit.period for limit in short.violations} == {1} and 0 in short[1].security.unsurvivable
