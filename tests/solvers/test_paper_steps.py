"""The interior-point methods take the steps of Torres' formulas, but for the departures stated here.

A wrong corrector or step rule still converges, only more slowly, so no test of an optimum would notice it.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest

from opfpy.methods import (
    CompositeNewton,
    MultipleCentrality,
    MultiplePredictorCorrector,
    PredictorCorrector,
    PrimalDual,
)
from opfpy.minimization.program import UserProblem
from tests.support import dense_steps as dense
from tests.support.dense_steps import S, Z, conditions, in_products, lengths, newton, products

MU0, SAFETY, GAMMA = 0.1, 0.95, 0.35
SMALL_MU0 = 0.003  # the first steps are then blocked early
ITERATIONS = 4
SPAN = dense.UPPER - dense.LOWER
SHARED = {"initialisation": "A", "step_rule": "A", "mu0": MU0, "safety": SAFETY}


def lower_slacks(x):
    """(6.1a) and (6.1c)."""
    return np.clip(np.split(dense.margins(x), 2)[0], GAMMA * SPAN, (1 - GAMMA) * SPAN)


def heuristic_a(x, mu0=MU0):
    s = np.append(lower_slacks(x), SPAN - lower_slacks(x))
    return dense.first_point(x, s, mu0 / s)  # (6.2)


def heuristic_b(x):
    """(6.3). Departure: 1 - z is the upper limit's own multiplier; Torres adds z to it, which makes 1."""
    s = lower_slacks(x)
    z = np.select([s == GAMMA * SPAN, s == (1 - GAMMA) * SPAN], [1 - GAMMA, GAMMA], 0.5)
    return dense.first_point(x, np.append(s, SPAN - s), np.append(z, 1 - z))


def standard_mu(w, iteration):
    """(3.37). Departure: the first step too aims at σ times the mean product, not at μ⁰ itself."""
    return max(0.2 * 0.99**iteration, 0.1) * products(w).mean()


def vanderbei_shanno_mu(w, iteration):
    """(3.38) and (3.39). Departure: α₀ is their 0.95 whatever `safety` is."""
    xi = products(w).min() / products(w).mean()
    return 0.1 * min((1 - 0.95) * (1 - xi) / xi, 2) ** 3 * products(w).mean()


def predictor_mu(w, iteration):
    """Departure: Mehrotra's rule within 0.01 to 0.5, with separate lengths and no safety, not (4.8)."""
    step = affine(w)
    reached = products(w, step, *lengths(w, step, 1.0)).sum() / products(w).sum()
    return np.clip(reached**3, 0.01, 0.5) * products(w).mean()


def scheme_a(w, step, mu, safety):
    return lengths(w, step, safety)


def scheme_b(w, step, mu, safety):
    return [lengths(w, step, safety).min()] * 2  # (3.32)


def mixed(w, step, mu, safety):
    return (scheme_b if lengths(w, step, safety).min() > 0.1 else scheme_a)(w, step, mu, safety)


def scheme_c(w, step, mu, safety):
    """(3.33) to (3.35). Departure: no multiplier falls further than in two steps of scheme A."""
    primal, z, dz = lengths(w, step, safety)[0], w[Z], step[Z]
    phi = max(1, 2 * mu / ((1 - safety) * products(w).min()))
    theta = max(3, 3 * products(w).max() / mu)
    centre = mu / (w + primal * step)[S]
    least, most = np.minimum(centre / phi, z), np.maximum(theta * centre, z)
    least = np.maximum(least, (1 - safety) ** 2 * z)
    return primal, min(1, np.maximum((least - z) / dz, (most - z) / dz).min())


def plain(w, mu):
    return newton(w, conditions(w, mu))


def affine(w):
    return plain(w, 0.0)  # (4.3)


def corrected(w, mu, known):
    """(4.9) and (4.18). Departure: the second-order terms are weighted by how far their step could go."""
    return newton(w, conditions(w, mu) + lengths(w, known, 1.0).prod() * in_products(known[S] * known[Z]))


def mehrotra(w, mu):
    return corrected(w, mu, affine(w))


def with_quadratic_rows(w, mu):
    """(4.9) whole. Departures: the weight, the dual residual's terms too, and a test of the step length."""
    predictor, without = affine(w), mehrotra(w, mu)
    second_order = conditions(w + predictor, 0.0)  # all that is left of quadratic equations after that step
    step = newton(w, conditions(w, mu) + lengths(w, predictor, 1.0).prod() * second_order)
    return step if lengths(w, step, SAFETY).min() >= 0.9 * lengths(w, without, SAFETY).min() else without


def multiple_predictor_corrector(w, mu, correctors):
    """Algorithm 4.3. Departure: the gap decides, even at an infeasible point."""

    def gap(step):
        return products(w, step, *scheme_b(w, step, mu, SAFETY)).sum()

    step = mehrotra(w, mu)
    for _ in range(correctors - 1):
        if gap(following := corrected(w, mu, step)) >= gap(step):
            break
        step = following
    return step


def composite_newton(w, mu, correctors):
    """(4.16). Departures: it starts from Mehrotra's step, weights each addition, and the length decides."""
    step = mehrotra(w, mu)
    for _ in range(correctors):
        before = lengths(w, step, SAFETY)
        following = step + before.prod() * newton(w, conditions(w + step, mu))
        if lengths(w, following, SAFETY).min() < before.min():
            break
        step = following
    return step


def gondzio(w, mu, correctors):
    """(4.21) to (4.25). Departures: it starts from Mehrotra's step, and replaces (4.19) and (4.26)."""
    step = mehrotra(w, mu)
    for _ in range(correctors):
        if (before := lengths(w, step, SAFETY)).min() >= 0.9:
            break
        trial = products(w, step, *np.minimum(1.5 * before + 0.1, 1))
        change = np.maximum(np.clip(trial, 0.1 * mu, 10 * mu) - trial, -10 * mu)
        following = step + newton(w, in_products(-change))
        after = lengths(w, following, SAFETY)
        if after.sum() < 1.01 * before.sum() or after.min() < 0.9 * before.min():
            break
        step = following
    return step


@dataclass
class Paper:
    """Algorithm 3.2, from its parts."""

    start: object = heuristic_a
    barrier: object = standard_mu
    direction: object = plain
    step_rule: object = scheme_a
    safety: float = SAFETY

    def iterates(self, x0):
        w = self.start(x0)
        for iteration in range(ITERATIONS):
            mu = self.barrier(w, iteration)
            step = self.direction(w, mu)
            primal, dual = self.step_rule(w, step, mu, self.safety)
            w = dense.move(w, step, primal, dual)
            yield dense.Iterate.at(w, mu, primal, dual)

    def dual_steps(self):
        return np.array([each.dual_step for x0 in dense.STARTS for each in self.iterates(x0)])


MEHROTRA = Paper(barrier=predictor_mu, direction=mehrotra)


def assert_follows(method, paper, unlike=None):
    """`unlike` lacks the part under test, and shows that the part matters on this problem."""
    for x0 in dense.STARTS:
        for seen, expected in zip(dense.observe(method, x0, ITERATIONS), paper.iterates(x0), strict=True):
            for name, value in vars(expected).items():  # the solver's rows are soft by about 1e-7
                assert getattr(seen, name) == pytest.approx(value, rel=1e-3, abs=1e-5), name
    if unlike:
        assert np.abs(paper.dual_steps() - unlike.dual_steps()).max() > 1e-3


def test_the_dense_step_is_newtons():
    w = heuristic_a(dense.STARTS[0])
    step = 1e-6 * plain(w, MU0 / 2)
    slope = (conditions(w + step, MU0 / 2) - conditions(w - step, MU0 / 2)) / 2e-6
    assert slope == pytest.approx(-conditions(w, MU0 / 2), abs=1e-7)


def test_initialisation_a_with_step_rule_a_and_the_standard_barrier():
    assert_follows(PrimalDual(**SHARED), Paper())


@pytest.mark.parametrize("mu0", [None, 7.0])
def test_initialisation_b_whatever_mu0_is(mu0):
    method = PrimalDual(**SHARED | {"initialisation": "B", "mu0": mu0})
    assert_follows(method, Paper(start=heuristic_b), unlike=Paper())


@pytest.mark.parametrize(("mu0", "safety"), [(MU0, 0.6), (MU0, SAFETY), (SMALL_MU0, SAFETY)])
@pytest.mark.parametrize(("name", "rule"), [("B", scheme_b), ("C", scheme_c), ("mixed", mixed)])
def test_step_rule(name, rule, mu0, safety):
    method = PrimalDual(initialisation="A", step_rule=name, mu0=mu0, safety=safety)
    separate = Paper(start=partial(heuristic_a, mu0=mu0), safety=safety)
    assert_follows(method, replace(separate, step_rule=rule), unlike=separate)


@pytest.mark.parametrize("safety", [0.8, 0.995])
def test_vanderbei_shanno_barrier(safety):
    method = PrimalDual(**SHARED | {"safety": safety}, barrier="vanderbei-shanno")
    assert_follows(method, Paper(barrier=vanderbei_shanno_mu, safety=safety), unlike=Paper(safety=safety))


def test_predictor_corrector():
    assert_follows(PredictorCorrector(**SHARED), MEHROTRA, unlike=replace(MEHROTRA, direction=plain))


def test_predictor_corrector_with_the_standard_barrier():
    assert_follows(PredictorCorrector(**SHARED, barrier="standard"), Paper(direction=mehrotra), MEHROTRA)


@pytest.mark.parametrize(("mu0", "bend"), [(MU0, 1), (1.0, 6)], ids=["kept", "also dropped"])
def test_second_order_terms_of_quadratic_rows(monkeypatch, mu0, bend):
    monkeypatch.setattr(dense, "Q", bend * dense.Q)
    monkeypatch.setattr(UserProblem, "is_quadratic", True)
    method, without = (
        PredictorCorrector(**SHARED | {"mu0": mu0}),
        replace(MEHROTRA, start=partial(heuristic_a, mu0=mu0)),
    )
    assert_follows(method, replace(without, direction=with_quadratic_rows), unlike=without)


@pytest.mark.parametrize(
    ("method", "direction", "correctors"),
    [
        (MultiplePredictorCorrector, multiple_predictor_corrector, 2),
        (MultiplePredictorCorrector, multiple_predictor_corrector, 3),
        (CompositeNewton, composite_newton, 1),
        (CompositeNewton, composite_newton, 2),
        (MultipleCentrality, gondzio, 1),
        (MultipleCentrality, gondzio, 3),
    ],
)
def test_further_correctors(method, direction, correctors):
    paper, one_fewer = (
        replace(MEHROTRA, direction=partial(direction, correctors=count))
        for count in (correctors, correctors - 1)
    )
    assert_follows(method(**SHARED, correctors=correctors), paper, unlike=one_fewer)
