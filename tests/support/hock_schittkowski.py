"""Problems and optima from Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981).

Inequalities are >= 0, as in the book. First derivatives are by the complex step, which is exact.
"""

import numpy as np
from numpy import inf, log, pi, sin, sqrt

import opfpy


def _derivative(function):
    return lambda x: np.array([np.imag(function(*(x + 1e-30j * unit))) for unit in np.eye(len(x))]).T / 1e-30


def problem(x0, f, g=None, h=None, bounds=(-inf, inf), limits=(0, inf)):
    """An NLP from functions that take each variable as an argument."""
    parts = {"objective": lambda x: f(*x), "gradient": _derivative(f)}
    if g:
        parts |= {"equalities": lambda x: g(*x), "equality_jacobian": _derivative(g)}
    if h:
        parts |= {"inequalities": lambda x: h(*x), "inequality_jacobian": _derivative(h)}
    return opfpy.NLP(x0=x0, bounds=bounds, limits=limits, **parts)


def _rosenbrock(a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2


# fmt: off
PROBLEMS = {
    1: (0.0, problem([-2, 1], _rosenbrock, bounds=([-inf, -1.5], inf))),
    5: (-sqrt(3) / 2 - pi / 3, problem(
        [0, 0], lambda a, b: sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1, bounds=([-1.5, -3], [4, 3]))),
    6: (0.0, problem([-1.2, 1], lambda a, b: (1 - a) ** 2, lambda a, b: [10 * (b - a**2)])),
    7: (-sqrt(3), problem([2, 2], lambda a, b: log(1 + a**2) - b, lambda a, b: [(1 + a**2) ** 2 + b**2 - 4])),
    10: (-1.0, problem([-10, 10], lambda a, b: a - b, h=lambda a, b: [1 - 3 * a**2 + 2 * a * b - b**2])),
    14: (9 - 2.875 * sqrt(7), problem(
        [2, 2], lambda a, b: (a - 2) ** 2 + (b - 1) ** 2, lambda a, b: [a - 2 * b + 1],
        lambda a, b: [1 - a**2 / 4 - b**2])),
    21: (-99.96, problem(
        [-1, -1], lambda a, b: a**2 / 100 + b**2 - 100, h=lambda a, b: [10 * a - b - 10],
        bounds=([2, -50], 50))),
    28: (0.0, problem(
        [-4, 1, 1], lambda a, b, c: (a + b) ** 2 + (b + c) ** 2, lambda a, b, c: [a + 2 * b + 3 * c - 1])),
    35: (1 / 9, problem(
        [0.5] * 3,
        lambda a, b, c: 9 - 8 * a - 6 * b - 4 * c + 2 * a**2 + 2 * b**2 + c**2 + 2 * a * b + 2 * a * c,
        h=lambda a, b, c: [3 - a - b - 2 * c], bounds=(0, inf))),
    # The objectives of 37, 40, 71 and 78 are not convex.
    37: (-3456.0, problem(
        [10] * 3, lambda a, b, c: -a * b * c, h=lambda a, b, c: [a + 2 * b + 2 * c], limits=(0, 72),
        bounds=(0, 42))),
    38: (0.0, problem(
        [-3, -1, -3, -1],
        lambda a, b, c, d: _rosenbrock(a, b) + 90 * (d - c**2) ** 2 + (1 - c) ** 2
        + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1),
        bounds=(-10, 10))),
    39: (-1.0, problem(
        [2] * 4, lambda a, b, c, d: -a, lambda a, b, c, d: [b - a**3 - c**2, a**2 - b - d**2])),
    40: (-0.25, problem(
        [0.8] * 4, lambda a, b, c, d: -a * b * c * d,
        lambda a, b, c, d: [a**3 + b**2 - 1, a**2 * d - c, d**2 - b])),
    43: (-44.0, problem(
        [0] * 4, lambda a, b, c, d: a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d,
        h=lambda a, b, c, d: [
            8 - a**2 - b**2 - c**2 - d**2 - a + b - c + d,
            10 - a**2 - 2 * b**2 - c**2 - 2 * d**2 + a + d,
            5 - 2 * a**2 - b**2 - c**2 - 2 * a + b + d])),
    # Six equalities of rank five. They leave a segment, with a local minimum at each end.
    55: ((19 / 3, 20 / 3), problem(
        [1, 2, 0, 0, 0, 2], lambda a, b, c, d, e, f: a + 2 * b + 4 * e + np.exp(a * d),
        lambda a, b, c, d, e, f: [
            a + 2 * b + 5 * e - 6, a + b + c - 3, d + e + f - 2, a + d - 1, b + e - 2, c + f - 2],
        bounds=(0, [1, inf, inf, 1, inf, inf]))),
    # At the start, the two equalities' gradients are parallel.
    61: (-143.6461422, problem(
        [0] * 3, lambda a, b, c: 4 * a**2 + 2 * b**2 + 2 * c**2 - 33 * a + 16 * b - 24 * c,
        lambda a, b, c: [3 * a - 2 * b**2 - 7, 4 * a - c**2 - 11])),
    65: (0.9535288567, problem(
        [-5, 5, 0], lambda a, b, c: (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2,
        h=lambda a, b, c: [48 - a**2 - b**2 - c**2], bounds=([-4.5, -4.5, -5], [4.5, 4.5, 5]))),
    71: (17.0140173, problem(
        [1, 5, 5, 1], lambda a, b, c, d: a * d * (a + b + c) + c,
        lambda a, b, c, d: [a**2 + b**2 + c**2 + d**2 - 40], lambda a, b, c, d: [a * b * c * d - 25],
        (1, 5))),
    74: (5126.4981, problem(
        [0] * 4, lambda a, b, c, d: 3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3,
        lambda a, b, c, d: [
            1000 * (sin(-c - 0.25) + sin(-d - 0.25)) + 894.8 - a,
            1000 * (sin(c - 0.25) + sin(c - d - 0.25)) + 894.8 - b,
            1000 * (sin(d - 0.25) + sin(d - c - 0.25)) + 1294.8],
        lambda a, b, c, d: [d - c], ([0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55]), (-0.55, 0.55))),
    78: (-2.91970041, problem(
        [-2, 1.5, 2, -1, -1], lambda a, b, c, d, e: a * b * c * d * e,
        lambda a, b, c, d, e: [a**2 + b**2 + c**2 + d**2 + e**2 - 10, b * c - 5 * d * e, a**3 + b**3 + 1])),
    100: (680.6300573, problem(
        [1, 2, 0, 4, 0, 1, 1],
        lambda a, b, c, d, e, f, g: (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
        + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g,
        h=lambda a, b, c, d, e, f, g: [
            127 - 2 * a**2 - 3 * b**4 - c - 4 * d**2 - 5 * e,
            282 - 7 * a - 3 * b - 10 * c**2 - d + e,
            196 - 23 * a - b**2 - 6 * f**2 + 8 * g,
            -4 * a**2 - b**2 + 3 * a * b - 2 * c**2 - 5 * f + 11 * g])),
    # The book gives 7049.330923, at a point that is not quite optimal.
    106: (7049.248, problem(
        [5000, 5000, 5000, 200, 350, 150, 225, 425], lambda a, b, c, d, e, f, g, h: a + b + c,
        h=lambda a, b, c, d, e, f, g, h: [
            1 - 0.0025 * (d + f), 1 - 0.0025 * (e + g - d), 1 - 0.01 * (h - e),
            a * f - 833.33252 * d - 100 * a + 83333.333, b * g - 1250 * e - b * d + 1250 * d,
            c * h - 1250000 - c * e + 2500 * e],
        bounds=([100, 1000, 1000] + [10] * 5, [10000] * 3 + [1000] * 5))),
}
# fmt: on
