"""A small problem, and interior-point steps on it by dense algebra on the unreduced Newton system.

Equation numbers are those of G. L. Torres, "Nonlinear optimal power flow by interior and non-interior point
methods", 1998. Nothing here comes from the solvers. A vector w holds x, y, the slacks s and their
multipliers z: first those of all lower limits, then those of all upper limits, which Torres calls ẑ.
"""

from dataclasses import dataclass

import numpy as np

import opfpy

N, INEQUALITIES = 4, 2
PAIRS = 2 * (N + INEQUALITIES)
X, Y, S, Z = slice(N), slice(N, N + 1), slice(N + 1, N + 1 + PAIRS), slice(N + 1 + PAIRS, None)

# The steepest slope is 10 everywhere within the bounds, so that `minimize` leaves the objective's scale at 1.
SLOPE, CURVATURE = np.array([10.0, -3.0, 2.0, -1.0]), np.diag([0.0, 4.0, 5.0, 6.0])
# Rows a x + ½ x Q x: one equality, then the inequalities.
A = np.array([[1.0, 1.0, -0.5, 0.8], [-1.0, 0.6, 0.9, 0.0], [0.3, -1.0, 0.4, 1.1]])
Q = 0.1 * np.array([np.diag([0, 2, 1, 3]) + 0.5, np.diag([1, 3, 2, 0]), np.diag([0, -2, 2, 1]) - 0.4])
LEVEL = 0.9
LOWER, UPPER = np.array([0.0, -0.2, 0.1, -0.5, -0.3, -0.1]), np.array([1.0, 0.7, 0.9, 0.5, 0.4, 0.5])
# Between them, these make each safeguard of the correctors and step rules both act and hold back.
STARTS = np.array([[0.64, 0.04, 0.13, -0.48], [0.86, -0.17, 0.68, -0.32]])


def objective(x):
    return SLOPE @ x + x @ CURVATURE @ x / 2


def rows(x):
    return A @ x + Q @ x @ x / 2


def jacobian(x):
    return A + Q @ x


def hessian(row_multipliers):
    return CURVATURE + np.tensordot(row_multipliers, Q, 1)


def margins(x):
    limited = np.append(x, rows(x)[1:])
    return np.append(limited - LOWER, UPPER - limited)


def _margin_jacobian(x):
    limited = np.vstack([np.eye(N), jacobian(x)[1:]])
    return np.vstack([limited, -limited])


def _row_multipliers(w):
    lower, upper = np.split(w[Z], 2)
    return np.append(w[Y], (upper - lower)[N:])


def conditions(w, mu):
    """The perturbed optimality conditions (3.6), with the products s z - μ last."""
    x = w[X]
    stationarity = SLOPE + CURVATURE @ x + w[Y] @ jacobian(x)[:1] - w[Z] @ _margin_jacobian(x)
    return np.concatenate([stationarity, rows(x)[:1] - LEVEL, margins(x) - w[S], w[S] * w[Z] - mu])


def newton(w, residual):
    """The step that removes this residual of `conditions`, by their Jacobian at w."""
    matrix, equality, limits = np.zeros((len(w), len(w))), jacobian(w[X])[:1], _margin_jacobian(w[X])
    matrix[X, X], matrix[X, Y], matrix[X, Z] = hessian(_row_multipliers(w)), equality.T, -limits.T
    matrix[Y, X], matrix[S, X], matrix[S, S] = equality, limits, -np.eye(PAIRS)
    matrix[Z, S], matrix[Z, Z] = np.diag(w[Z]), np.diag(w[S])
    return np.linalg.solve(matrix, -residual)


def in_products(values):
    """A residual that is zero but for the products s z."""
    return np.append(np.zeros(Z.start), values)


def lengths(w, step, safety):
    """(3.28) to (3.31): primal and dual."""
    return np.array([safety / max(safety, (-step[part] / w[part]).max()) for part in (S, Z)])


def products(w, step=0.0, primal=0.0, dual=0.0):
    return (w + primal * step)[S] * (w + dual * step)[Z]


def first_point(x, s, z):
    """Departure: `minimize` starts y at 0, where Torres has -1 for each active balance."""
    return np.concatenate([x, [0.0], s, z])


def move(w, step, primal, dual):
    """(3.26) and (3.27). Departure: a row's slack then takes its true margin, if that is over half of it."""
    w = w + np.where(np.isin(np.arange(len(w)), np.r_[:N, S]), primal, dual) * step
    margin, is_row = margins(w[X]), np.tile(np.arange(N + INEQUALITIES) >= N, 2)
    w[S] = np.where(is_row & (margin > w[S] / 2), margin, w[S])
    return w


@dataclass
class Iterate:
    """What can be seen of an iteration from outside."""

    x: np.ndarray
    row_multipliers: np.ndarray
    mu: float
    primal_step: float
    dual_step: float
    gap: float

    @classmethod
    def at(cls, w, mu, primal, dual):
        gap = products(w).sum() / max(abs(objective(w[X])), 0.1)
        return cls(w[X], _row_multipliers(w), mu, primal, dual, gap)


def observe(method, x0, count):
    """The method's first iterations. Each later one asks for the Hessian at the point of the one before."""
    asked, points = [], []

    def recording_hessian(x, y, w):
        asked.append((x.copy(), np.append(y, w)))
        return hessian(np.append(y, w))

    problem = opfpy.NLP(
        x0=x0,
        bounds=(LOWER[:N], UPPER[:N]),
        objective=objective,
        gradient=lambda x: SLOPE + CURVATURE @ x,
        equalities=lambda x: rows(x)[:1] - LEVEL,
        equality_jacobian=lambda x: jacobian(x)[:1],
        inequalities=lambda x: rows(x)[1:],
        inequality_jacobian=lambda x: jacobian(x)[1:],
        limits=(LOWER[N:], UPPER[N:]),
        hessian=recording_hessian,
    )
    history = opfpy.minimize(
        problem, method=method, tol=1e-12, max_iter=count + 1, callback=lambda row: points.append(asked[-1])
    ).history
    assert not history.shift[:count].any(), "the papers' formulas are for an unshifted Hessian"
    columns = history.mu, history.primal_step, history.dual_step, history.gap
    return [Iterate(*points[k + 1], *(column[k] for column in columns)) for k in range(count)]
