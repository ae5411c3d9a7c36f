"""Interior-point methods that solve several times with each factorisation (Torres 1998, ch. 4)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from opfpy.options import checks
from opfpy.solvers.interior import PrimalDual
from opfpy.solvers.state import State

_LONG_STEP = 0.9  # no correction is sought for a step this long
_CENTRING_POWER = 3  # Mehrotra's
_CENTRING_RANGE = 0.01, 0.5  # the affine step of a nonlinear problem promises too much, or too little
# Gondzio's corrector aims at a step this much longer, and moves the products there into this range about μ.
_AIM_FACTOR, _AIM_MORE = 1.5, 0.1
_CENTRAL_RANGE = 0.1, 10.0
_LEAST_GAIN = 1.01  # of the two lengths together, for a corrector to be kept
_LARGEST_LOSS = 0.9  # of the shorter length, likewise


@dataclass(frozen=True, kw_only=True)
class PredictorCorrector(PrimalDual):
    """Mehrotra's method (algorithm 4.1): an affine step predicts μ and the second-order terms.

    Where the rows are quadratic, as in rectangular coordinates, their exact second-order terms are added too.

    Parameters
    ----------
    step_rule, initialisation, mu0, sigma, safety, lazy_limits, overshoot
        As for `PrimalDual`.
    barrier : str, default "predictor"
        μ follows the gap that the predictor would reach; or "standard", or "vanderbei-shanno".

    Examples
    --------
    >>> opfpy.solve("ieee14", method=opfpy.methods.PredictorCorrector(mu0=0.1)).method
    'predictor-corrector'
    """

    name: ClassVar[str] = "predictor-corrector"
    _BARRIERS: ClassVar[tuple[str, ...]] = ("predictor", "standard", "vanderbei-shanno")

    barrier: str = "predictor"

    def _find_direction(self, state: State) -> None:
        self._predict(state)
        self._correct(state, curved_rows=state.system.problem.is_quadratic)

    def _predict(self, state: State) -> None:
        """Put the affine step into `trial`, and choose μ."""
        system, affine = state.system, state.trial
        system.phases.solve_barrier(state.point, affine, 0.0, None, 0.0, False)
        if self.barrier != "predictor" or not system.count:
            self._update_barrier(state)
            return
        reached = system.phases.gap_after(
            state.point, affine, min(1, affine.primal_room), min(1, affine.dual_room)
        )
        least, most = _CENTRING_RANGE
        centring = min(max((reached / state.gap) ** _CENTRING_POWER, least), most)
        if state.is_nonconvex:  # a small μ would pin the point to the nearest limits while still on a saddle
            centring = most
        state.mu = max(centring * state.gap / system.count, state.least_mu)

    def _correct(self, state: State, curved_rows: bool) -> None:
        """Put into `step` the direction for μ, less the second-order terms of `trial`.

        They are weighted by how far `trial` could go: at full weight a blocked step's terms mislead.
        """
        system, point, known, step = state.system, state.point, state.trial, state.step
        weight = min(1, known.primal_room) * min(1, known.dual_room)
        phases = system.phases
        phases.solve_barrier(point, step, state.mu, known, weight)
        if curved_rows:
            missed, slack_missed = system.residuals_after(point, known)
            known.target[:] = step.target
            phases.solve(
                point,
                known,
                True,
                phases.residual + weight * missed,
                phases.slack_residual + weight * slack_missed,
            )
            if min(state.lengths(known)) >= _LONG_STEP * min(state.lengths(step)) and _is_finite(state):
                state.keep_trial()


@dataclass(frozen=True, kw_only=True)
class _Repeating(PredictorCorrector):
    correctors: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("correctors", self.correctors, least=1)


@dataclass(frozen=True, kw_only=True)
class MultiplePredictorCorrector(_Repeating):
    """Algorithm 4.3: each corrector gives the second-order terms of the next, while the gap falls.

    Parameters
    ----------
    step_rule, initialisation, mu0, sigma, safety, lazy_limits, overshoot
        As for `PrimalDual`.
    barrier : str, default "predictor"
        μ follows the gap that the predictor would reach; or "standard", or "vanderbei-shanno".
    correctors : int, default 2
        The most correctors, Mehrotra's among them.

    Examples
    --------
    >>> opfpy.solve("ieee14", method=opfpy.methods.MultiplePredictorCorrector(correctors=4)).method
    'multiple-predictor-corrector'
    """

    name: ClassVar[str] = "multiple-predictor-corrector"

    def _find_direction(self, state: State) -> None:
        super()._find_direction(state)
        for _ in range(self.correctors - 1):
            before = _gap_after(state)
            state.keep_trial()
            self._correct(state, curved_rows=False)
            if not _gap_after(state) < before:
                state.keep_trial()
                return


@dataclass(frozen=True, kw_only=True)
class CompositeNewton(_Repeating):
    """Algorithm 4.2: more Newton steps on all the nonlinear equations, with the old matrix.

    Parameters
    ----------
    step_rule, initialisation, mu0, sigma, safety, lazy_limits, overshoot
        As for `PrimalDual`.
    barrier : str, default "predictor"
        μ follows the gap that the predictor would reach; or "standard", or "vanderbei-shanno".
    correctors : int, default 2
        The most further Newton steps.

    Examples
    --------
    >>> opfpy.solve("ieee14", method=opfpy.methods.CompositeNewton(correctors=4)).method
    'composite-newton'
    """

    name: ClassVar[str] = "composite-newton"

    def _find_direction(self, state: State) -> None:
        system, point = state.system, state.point
        self._predict(state)
        self._correct(state, curved_rows=False)
        residual, slack_residual = system.phases.residual, system.phases.slack_residual
        for _ in range(self.correctors):
            step, trial = state.step, state.trial
            weight = float(np.prod(state.lengths(step)))
            left, slack_left = system.residuals_after(point, step)
            residual, slack_residual = residual + weight * left, slack_residual + weight * slack_left
            trial.target[:] = step.target + weight * (state.mu - (point.s + step.ds) * (point.z + step.dz))
            system.phases.solve(point, trial, True, residual, slack_residual)
            if not (min(state.lengths(trial)) >= min(state.lengths(step)) and _is_finite(state)):
                return
            state.keep_trial()


@dataclass(frozen=True, kw_only=True)
class MultipleCentrality(_Repeating):
    """Algorithm 4.4: Gondzio's correctors lift the products that block Mehrotra's step.

    Parameters
    ----------
    step_rule, initialisation, mu0, sigma, safety, lazy_limits, overshoot
        As for `PrimalDual`.
    barrier : str, default "predictor"
        μ follows the gap that the predictor would reach; or "standard", or "vanderbei-shanno".
    correctors : int, default 3
        The most of Gondzio's correctors. A step that may overshoot gets one.

    Examples
    --------
    >>> opfpy.solve("ieee14", method=opfpy.methods.MultipleCentrality(correctors=4)).method
    'multiple-centrality'
    """

    name: ClassVar[str] = "multiple-centrality"

    correctors: int = 3

    def _find_direction(self, state: State) -> None:
        self._predict(state)
        self._correct(state, curved_rows=False)
        low, high = _CENTRAL_RANGE[0] * state.mu, _CENTRAL_RANGE[1] * state.mu
        primal, dual = state.lengths(state.step)
        for _ in range(1 if state.step.overshoot else self.correctors):
            if min(primal, dual) >= _LONG_STEP:
                return
            aims = min(1, _AIM_FACTOR * primal + _AIM_MORE), min(1, _AIM_FACTOR * dual + _AIM_MORE)
            state.system.phases.solve_centrality(state.point, state.trial, state.step, *aims, low, high)
            gained = state.lengths(state.trial)
            if sum(gained) < _LEAST_GAIN * (primal + dual) or min(gained) < _LARGEST_LOSS * min(primal, dual):
                return
            state.keep_trial()
            primal, dual = gained


def _gap_after(state: State) -> float:
    length = min(state.lengths(state.step))
    return state.system.phases.gap_after(state.point, state.step, length, length)


def _is_finite(state: State) -> bool:
    return bool(np.isfinite(state.trial.solution.sum()))
