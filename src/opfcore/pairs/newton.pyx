"""Complementarity: eliminates slacks s and their multipliers z from a Newton step, and recovers them.

v = (x, c) are the values of the unknowns and w = (bound multipliers, y) their multipliers. Pair k has

    sign Δv + r + δ Δz = Δs,   r = sign (v - limit) - s,   δ = ROW_SOFTNESS on rows and 0 on variables
    a Δs + b Δz = target       (a, b) = (z, s) for an interior method, (ψs, ψz) for an NCP function ψ

so that Δz = q - σ sign Δv with σ = a / (b + δa) and q = (target - a r) / (b + δa). Summed over an unknown's
pairs, Δw = Σ Δv - ρ: a variable adds Σ to its diagonal, and a row reads J Δx - Δy / Σ = ρ / Σ.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

from opfcore.pairs.bounds import FIXED, ROW_SOFTNESS

include "../parts.pxi"


cdef inline double _worse(double worst, double value) noexcept nogil:
    """The maximum, which a NaN sticks to."""
    return value if value > worst or value != value else worst


@cython.final
cdef class Pairs:
    cdef Py_ssize_t n, count, first_row_pair
    cdef double held, softness
    cdef const int[::1] unknown, fixed, equalities
    cdef const double[::1] sign, limit, level
    cdef double[::1] inverse, sigma, q  # 1 / (b + δa), σ and q of each pair
    cdef double[::1] weight  # 1 for a variable, 1 / Σ for a row
    cdef int threads, parts
    cdef const int[::1] unknown_cut, pair_cut  # a part holds all the pairs of its unknowns
    cdef const double[::1] a, target, r, newton, solution, s, z  # the arguments of the call at hand
    cdef double[::1] rhs, ds, dz
    cdef double[MOST_PARTS] primal_room, dual_room

    def __init__(self, bounds, int threads=1):
        self.n, self.count, self.first_row_pair = bounds.n, len(bounds.unknown), bounds.first_row_pair
        self.unknown, self.sign, self.limit = bounds.unknown, bounds.sign, bounds.limit
        self.fixed, self.equalities, self.level = bounds.fixed, bounds.equalities, bounds.level
        self.held, self.softness = FIXED, ROW_SOFTNESS
        self.inverse, self.sigma, self.q = np.zeros((3, self.count))
        self.weight = np.ones(bounds.size)
        self.threads, self.parts = threads, part_count(self.count)
        inner = [self.unknown[cut(self.count, part, self.parts)] for part in range(1, self.parts)]
        self.unknown_cut = cuts = np.array([0, *inner, bounds.size], dtype=np.int32)
        self.pair_cut = np.searchsorted(bounds.unknown, cuts).astype(np.int32)

    def multipliers(self, const double[::1] z, double[::1] w):
        """Set w where there are pairs: the upper multiplier less the lower."""
        cdef const int[::1] unknown = self.unknown
        cdef Py_ssize_t k
        with nogil:
            for k in range(self.count):
                w[unknown[k]] = 0
            for k in range(self.count):
                w[unknown[k]] -= self.sign[k] * z[k]

    def residuals(
        self, const double[::1] v, const double[::1] s, const double[::1] z, const double[::1] w,
        double[::1] r, double[::1] newton,
    ):
        """Given ∇f + Jᵀy in newton[:n], set r, and newton to minus the dual and equality residuals.

        Returns the largest violation of a limit, the largest dual residual, and Σ|s z|.
        """
        cdef const int[::1] unknown = self.unknown
        cdef Py_ssize_t k, u
        cdef double violation = 0, dual = 0, gap = 0, margin
        with nogil:
            for u in range(self.n):
                newton[u] = -newton[u] - w[u]
            for k in range(self.fixed.shape[0]):
                newton[self.fixed[k]] = 0
            for u in range(self.n):
                dual = _worse(dual, fabs(newton[u]))
            for k in range(self.equalities.shape[0]):
                u = self.equalities[k]
                newton[u] = self.level[k] - v[u]
                violation = _worse(violation, fabs(newton[u]))
            for k in range(self.count):
                margin = self.sign[k] * (v[unknown[k]] - self.limit[k])
                r[k] = margin - s[k]
                violation = _worse(violation, -margin)
                gap += fabs(s[k] * z[k])
        return violation, dual, gap

    def imbalance(self, const double[::1] v):
        """The largest miss of an equality."""
        cdef Py_ssize_t k
        cdef double worst = 0
        with nogil:
            for k in range(self.equalities.shape[0]):
                worst = _worse(worst, fabs(v[self.equalities[k]] - self.level[k]))
        return worst

    def diagonal(self, const double[::1] a, const double[::1] b, double dual, double[::1] out):
        """The KKT diagonal, with `dual` taken off for the equalities."""
        cdef const int[::1] unknown = self.unknown
        cdef double[::1] inverse = self.inverse, sigma = self.sigma, weight = self.weight
        cdef Py_ssize_t k, u
        with nogil:
            for k in range(self.first_row_pair):
                inverse[k] = 1 / b[k]
                sigma[k] = a[k] * inverse[k]
            for k in range(self.first_row_pair, self.count):
                inverse[k] = 1 / (b[k] + self.softness * a[k])
                sigma[k] = a[k] * inverse[k]
            out[:self.n] = 0
            out[self.n:] = 1 / self.held
            for k in range(self.count):
                out[unknown[k]] += sigma[k]
            for u in range(self.n, out.shape[0]):
                weight[u] = 1 / out[u]
                out[u] = -weight[u]
            for k in range(self.fixed.shape[0]):
                out[self.fixed[k]] = self.held
            for k in range(self.equalities.shape[0]):
                out[self.equalities[k]] = -dual

    def right_side(
        self, const double[::1] a, const double[::1] target, const double[::1] r, const double[::1] newton,
        double[::1] out,
    ):
        self.a, self.target, self.r, self.newton, self.rhs = a, target, r, newton, out
        with nogil:
            run_tasks(_right_side_task, <void *>self, self.parts, self.threads)

    cdef void _right_side_part(self, int part) noexcept nogil:
        cdef Py_ssize_t k, u
        for u in range(self.unknown_cut[part], self.unknown_cut[part + 1]):
            self.rhs[u] = self.newton[u]
        for k in range(self.pair_cut[part], self.pair_cut[part + 1]):
            u = self.unknown[k]
            self.q[k] = (self.target[k] - self.a[k] * self.r[k]) * self.inverse[k]
            self.rhs[u] += self.sign[k] * self.q[k] * self.weight[u]

    def recover(
        self, const double[::1] r, double[::1] rhs, const double[::1] solution,
        const double[::1] s, const double[::1] z, double[::1] ds, double[::1] dz,
    ):
        """Set Δs and Δz from (Δx, Δy). Returns the steps at which some s, and some z, reaches zero."""
        cdef int part
        cdef double primal = INFINITY, dual = INFINITY
        self.r, self.rhs, self.solution, self.s, self.z, self.ds, self.dz = r, rhs, solution, s, z, ds, dz
        with nogil:
            run_tasks(_recover_task, <void *>self, self.parts, self.threads)
        for part in range(self.parts):
            primal, dual = min(primal, self.primal_room[part]), min(dual, self.dual_room[part])
        return primal, dual

    cdef void _recover_part(self, int part) noexcept nogil:
        cdef Py_ssize_t k, u
        cdef double primal = INFINITY, dual = INFINITY, change, softness, slack, multiplier
        for k in range(self.pair_cut[part], self.pair_cut[part + 1]):
            u = self.unknown[k]
            if k < self.first_row_pair:
                change, softness = self.sign[k] * self.solution[u], 0
            else:
                change, softness = self.sign[k] * (self.rhs[u] + self.weight[u] * self.solution[u]), self.softness
            multiplier = self.q[k] - self.sigma[k] * change
            slack = change + self.r[k] + softness * multiplier
            self.ds[k], self.dz[k] = slack, multiplier
            if self.s[k] + primal * slack < 0:
                primal = -self.s[k] / slack
            if self.z[k] + dual * multiplier < 0:
                dual = -self.z[k] / multiplier
        self.primal_room[part], self.dual_room[part] = primal, dual

    def loosen(self, const double[::1] v, double[::1] s):
        """Give each row's slack its true margin, where that is more than half the slack."""
        cdef Py_ssize_t k
        cdef double margin
        with nogil:
            for k in range(self.first_row_pair, self.count):
                margin = self.sign[k] * (v[self.unknown[k]] - self.limit[k])
                s[k] = margin if margin > 0.5 * s[k] else s[k]


cdef int _right_side_task(void *pairs, int part, int thread) noexcept nogil:
    (<Pairs>pairs)._right_side_part(part)
    return 0


cdef int _recover_task(void *pairs, int part, int thread) noexcept nogil:
    (<Pairs>pairs)._recover_part(part)
    return 0


def gap_after(
    const double[::1] s, const double[::1] ds, double primal, const double[::1] z, const double[::1] dz, double dual
):
    """Σ s z after steps of these lengths."""
    cdef Py_ssize_t k, last = s.shape[0] - 1
    cdef double even = 0, odd = 0
    with nogil:
        for k in range(0, last, 2):
            even += (s[k] + primal * ds[k]) * (z[k] + dual * dz[k])
            odd += (s[k + 1] + primal * ds[k + 1]) * (z[k + 1] + dual * dz[k + 1])
        if s.shape[0] & 1:
            even += (s[last] + primal * ds[last]) * (z[last] + dual * dz[last])
    return even + odd


def barrier_target(
    const double[::1] s, const double[::1] z, double mu,
    const double[::1] ds, const double[::1] dz, double weight, double[::1] target,
):
    """μ - s z, less Mehrotra's second-order term with this weight."""
    cdef Py_ssize_t k
    with nogil:
        if weight:
            for k in range(s.shape[0]):
                target[k] = mu - s[k] * z[k] - weight * ds[k] * dz[k]
        else:
            for k in range(s.shape[0]):
                target[k] = mu - s[k] * z[k]


def centrality_target(
    const double[::1] s, const double[::1] ds, double primal, const double[::1] z, const double[::1] dz, double dual,
    double low, double high, const double[::1] base, double[::1] target,
):
    """Gondzio: add to `base` what moves the products after these steps into [low, high]."""
    cdef Py_ssize_t k
    cdef double product
    with nogil:
        for k in range(s.shape[0]):
            product = (s[k] + primal * ds[k]) * (z[k] + dual * dz[k])
            target[k] = base[k] + max(min(max(product, low), high) - product, -high)


def norms(const double[::1] values):
    """The 2-norm and the largest magnitude."""
    cdef Py_ssize_t k
    cdef double squares = 0, largest = 0
    with nogil:
        for k in range(values.shape[0]):
            squares += values[k] * values[k]
            largest = max(largest, fabs(values[k]))
    return sqrt(squares), largest


def advance(const double[::1] start, double length, const double[::1] step, double[::1] out):
    """out = start + length * step"""
    cdef Py_ssize_t k
    with nogil:
        for k in range(out.shape[0]):
            out[k] = start[k] + length * step[k]
