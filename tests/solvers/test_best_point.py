"""No progress is thrown away: by a later attempt, or by a run that is cut short."""

import numpy as np
import pytest

import opfpy
from opfpy.solvers import auto


@pytest.mark.parametrize("iterations", range(2, 24, 3))
def test_a_run_that_is_cut_short_returns_its_best_point(iterations):
    result = opfpy.solve("ieee300", taps=(0.9, 1.1), method="primal-dual", max_iter=iterations)
    history = result.history
    best = np.lexsort((history.objective, history.violation.clip(result.tol)))[0]
    assert result.status == "iteration_limit"
    assert result.objective == pytest.approx(history.objective[best], rel=1e-12)
    assert ("it is feasible" in result.message) == (history.violation[best] <= result.tol)


def test_a_feasible_point_is_called_so():
    problem = opfpy.NLP(x0=[3], objective=lambda x: np.cosh(x[0]), gradient=np.sinh, bounds=(-5, 5))
    assert "it is feasible, but not known to be optimal" in opfpy.minimize(problem, max_iter=2).message


def test_the_next_attempt_resumes(monkeypatch):
    whole = opfpy.solve("ieee57")
    alarms = iter([None] * (whole.iterations - 1) + ["a false alarm"])
    monkeypatch.setattr(auto, "stall", lambda *_, **__: next(alarms, None))
    resumed = opfpy.solve("ieee57")
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-6)
    assert whole.iterations < resumed.iterations <= whole.iterations + 4
    assert resumed.history.violation[whole.iterations - 1 :].max() < 1e-2


def test_sl1qp_is_left_out_of_a_large_problem_with_a_word(monkeypatch):
    monkeypatch.setattr(auto, "stall", lambda rows, **_: "a false alarm" if rows else None)
    monkeypatch.setattr(auto, "_LARGEST_FOR_SL1QP", 10)
    result = opfpy.solve("ieee14")
    assert "sl1qp would take too long" in result.message and "sl1qp" not in result.history.method
