"""The power equations and their first and second derivatives, in polar and rectangular coordinates.

A branch sees only  δ = θf - θt - shift,  a = ln Vf - ln ratio  and  b = ln Vt.  Its flows are

    Sf = F + A,   F ~ exp(2a),   A ~ exp(a + b + jδ)
    St = T + B,   T ~ exp(2b),   B ~ exp(a + b - jδ)

so every derivative in (δ, a, b) is a sum of these same four parts. A current limit also sees τ = ln ratio.
The chain rule through each bus's (θ, ln V) then gives either coordinate system, taps and shifts.

For the Hessian every row's multiplier is first mapped to weights on the flows, and so on the buses
(Torres 1998, ch. 6); one pass over the branches and one over the buses do the rest.
grid.py gives the order of the entries.
"""

cimport cython
from libc.math cimport M_PI, atan2, cos, remainder, sin, sqrt

import numpy as np

cdef extern from "always_inline.h":
    pass

cdef enum:  # columns of bus: the voltage, its square, and the chain rule's two factors
    E, F, U, ALPHA, BETA

cdef enum:  # local coordinates
    DELTA, LN_F, LN_T, TAU

cdef enum:  # columns of sums: the Lagrangian's derivatives in a bus's (θ, ln V)
    G_ANGLE, G_LOG, H_ANGLE, H_MIXED, H_LOG

cdef struct End:
    double own_p, own_q, across_p, across_q  # F and A, or T and B
    double p, q
    double[4] dp, dq

cdef struct Limit:
    double value
    double slope, bend  # of the row, with respect to the squared flow
    double square, per_volt  # the squared flow, and 1/V² for a current
    double[4] gradient  # of the squared flow


cdef inline void _ends(const double *y, const double *w, End *f, End *t) noexcept nogil:
    f.own_p, f.own_q, t.own_p, t.own_q = y[0] * w[0], y[1] * w[0], y[6] * w[1], y[7] * w[1]
    f.across_p, f.across_q = y[2] * w[2] - y[3] * w[3], y[3] * w[2] + y[2] * w[3]
    t.across_p, t.across_q = y[4] * w[2] + y[5] * w[3], y[5] * w[2] - y[4] * w[3]
    f.p, f.q = f.own_p + f.across_p, f.own_q + f.across_q
    t.p, t.q = t.own_p + t.across_p, t.own_q + t.across_q
    f.dp[DELTA], f.dp[LN_F], f.dp[LN_T], f.dp[TAU] = -f.across_q, f.p + f.own_p, f.across_p, 0
    f.dq[DELTA], f.dq[LN_F], f.dq[LN_T], f.dq[TAU] = f.across_p, f.q + f.own_q, f.across_q, 0
    t.dp[DELTA], t.dp[LN_F], t.dp[LN_T], t.dp[TAU] = t.across_q, t.across_p, t.p + t.own_p, 0
    t.dq[DELTA], t.dq[LN_F], t.dq[LN_T], t.dq[TAU] = -t.across_p, t.across_q, t.q + t.own_q, 0


cdef inline double _log_slope(int side, int i) noexcept nogil:
    """The gradient of ln V² at the from (0) or the to (1) bus."""
    if side:
        return 2 if i == <int>LN_T else 0
    return 2 if i == <int>LN_F or i == <int>TAU else 0


cdef inline void _term(const double *k, const double *w, double *parts) noexcept nogil:
    """A weighted sum of flows as (own from, own to, across, ∂across/∂δ), added to parts."""
    parts[0] += k[0] * w[0]
    parts[1] += k[1] * w[1]
    parts[2] += k[2] * w[2] + k[3] * w[3]
    parts[3] += k[3] * w[2] - k[2] * w[3]


cdef inline void _gradient(const double *parts, double *g) noexcept nogil:
    g[DELTA], g[LN_F], g[LN_T], g[TAU] = parts[3], 2 * parts[0] + parts[2], 2 * parts[1] + parts[2], 0


cdef inline void _chain(bint rectangular, const double *bus, double angle, double log, double *out) noexcept nogil:
    """From derivatives in (θ, ln V) to those in the bus's two variables."""
    if rectangular:
        out[0], out[1] = angle * bus[ALPHA] + log * bus[BETA], log * bus[ALPHA] - angle * bus[BETA]
    else:
        out[0], out[1] = angle, log * bus[ALPHA]


cdef inline void _chain_both(
    bint rectangular, const double *row_bus, const double *column_bus, const double *h, double *out
) noexcept nogil:
    """The same on both sides of a 2×2 matrix, by rows."""
    cdef double[4] half
    _chain(rectangular, row_bus, h[0], h[2], half)
    _chain(rectangular, row_bus, h[1], h[3], half + 2)
    _chain(rectangular, column_bus, half[0], half[2], out)
    _chain(rectangular, column_bus, half[1], half[3], out + 2)


cdef inline void _chain_branch(
    bint rectangular, const double *f, const double *t, const double *g, double scale, double *out
) noexcept nogil:
    _chain(rectangular, f, scale * g[DELTA], scale * g[LN_F], out)
    _chain(rectangular, t, -scale * g[DELTA], scale * g[LN_T], out + 2)


@cython.final
cdef class PowerEquations:
    """`jacobian`, `hessian` and `flows` refer to the point last given to `evaluate`."""

    cdef bint rectangular, current
    cdef double reactive  # 0 when only active power is limited
    cdef int first_limit_row
    cdef const int[::1] from_bus, to_bus, controlled, ratio_variable, shift_variable, control_of, limit_of
    cdef const int[::1] switched_bus, switched_variable, term_branch, term_row
    cdef const int[::1] voltage_bus, voltage_row, wrapped_row
    cdef const double[::1] rating, wrapped_centre
    cdef const double[:, ::1] admittance, fixed_shunt, term_weights, voltage_weights
    cdef double[:, ::1] bus, shunt, sums
    cdef double[:, ::1] turn      # branches × 3: 1/ratio, cos and sin of the shift
    cdef double[:, ::1] products  # branches × 4: |Vf'|², |Vt|², Re and Im of Vf'Vt*
    cdef double[:, ::1] term_parts
    cdef double[:, ::1] control   # controlled × 2: ∂(ln ratio)/∂variable and ∂shift/∂variable

    def __init__(self, grid):
        self.rectangular, self.first_limit_row = grid.rectangular, grid.first_limit_row
        self.current, self.reactive = grid.limit_kind == "I", grid.limit_kind != "P"
        self.from_bus, self.to_bus, self.admittance = grid.from_bus, grid.to_bus, grid.admittance
        self.controlled, self.control_of = grid.controlled, grid.position_in(grid.controlled)
        self.ratio_variable, self.shift_variable = grid.ratio_variable, grid.shift_variable
        self.switched_bus, self.switched_variable = grid.switched_bus, grid.switched_variable
        self.limit_of, self.rating = grid.position_in(grid.limited), grid.rating
        self.term_branch, self.term_row, self.term_weights = grid.term_branch, grid.term_row, grid.term_weights
        self.voltage_bus, self.voltage_row = grid.voltage_bus, grid.voltage_row
        self.voltage_weights = grid.voltage_weights
        self.wrapped_row, self.wrapped_centre = grid.wrapped_row, grid.wrapped_centre
        self.fixed_shunt, self.shunt = grid.shunt, grid.shunt.copy()
        self.bus, self.sums = np.zeros((2, len(grid.shunt), 5))
        self.turn = np.column_stack([1 / grid.ratio, np.cos(grid.shift), np.sin(grid.shift)])
        self.products = np.zeros((len(grid.ratio), 4))
        self.term_parts = np.zeros((len(grid.ratio) if len(grid.term_branch) else 0, 4))
        self.control = np.zeros((len(grid.controlled), 2))

    cdef inline void _limit(self, const End *end, int side, double square_volts, double rating, Limit *out) noexcept nogil:
        cdef int i
        cdef double flow, q = self.reactive * end.q
        out.per_volt = 1 / square_volts if self.current else 1
        out.square = (end.p * end.p + q * q) * out.per_volt
        for i in range(4):
            out.gradient[i] = 2 * out.per_volt * (end.p * end.dp[i] + q * end.dq[i])
        if self.current:
            for i in range(4):
                out.gradient[i] -= out.square * _log_slope(side, i)
        if out.square <= rating * rating:
            out.slope, out.bend = 0.5 / rating, 0
            out.value = (out.square - rating * rating) * out.slope
        else:
            flow = sqrt(out.square)
            out.value, out.slope, out.bend = flow - rating, 0.5 / flow, -0.25 / (flow * out.square)

    cdef void _set_controls(self, const double[::1] x) noexcept nogil:
        cdef Py_ssize_t k, branch
        for k in range(self.controlled.shape[0]):
            branch = self.controlled[k]
            if self.ratio_variable[k] >= 0:
                self.control[k, 0] = self.turn[branch, 0] = 1 / x[self.ratio_variable[k]]
            if self.shift_variable[k] >= 0:
                self.control[k, 1] = 1
                self.turn[branch, 1] = cos(x[self.shift_variable[k]])
                self.turn[branch, 2] = sin(x[self.shift_variable[k]])
        for k in range(self.switched_bus.shape[0]):
            self.shunt[self.switched_bus[k], 1] = self.fixed_shunt[self.switched_bus[k], 1] - x[self.switched_variable[k]]

    def evaluate(self, const double[::1] x, double[::1] c):
        """Add the network's share to the rows c."""
        cdef Py_ssize_t i, k, row
        cdef double *bus
        cdef double *other
        cdef double *w
        cdef const double *turn
        cdef double real, imaginary
        cdef double[4] parts
        cdef End f, t
        cdef Limit limit
        with nogil:
            self._set_controls(x)
            for i in range(self.bus.shape[0]):
                bus = &self.bus[i, 0]
                if self.rectangular:
                    bus[F], bus[E] = x[2 * i], x[2 * i + 1]
                    bus[U] = bus[E] * bus[E] + bus[F] * bus[F]
                    bus[ALPHA], bus[BETA] = bus[E] / bus[U], bus[F] / bus[U]
                else:
                    real, imaginary = cos(x[2 * i]), sin(x[2 * i])
                    bus[E], bus[F] = x[2 * i + 1] * real, x[2 * i + 1] * imaginary
                    bus[U], bus[ALPHA] = x[2 * i + 1] * x[2 * i + 1], 1 / x[2 * i + 1]
                c[2 * i] += self.shunt[i, 0] * bus[U]
                c[2 * i + 1] += self.shunt[i, 1] * bus[U]
            for k in range(self.from_bus.shape[0]):
                bus, other = &self.bus[self.from_bus[k], 0], &self.bus[self.to_bus[k], 0]
                w, turn = &self.products[k, 0], &self.turn[k, 0]
                real = (bus[E] * other[E] + bus[F] * other[F]) * turn[0]
                imaginary = (bus[F] * other[E] - bus[E] * other[F]) * turn[0]
                w[0], w[1] = bus[U] * turn[0] * turn[0], other[U]
                w[2], w[3] = real * turn[1] + imaginary * turn[2], imaginary * turn[1] - real * turn[2]
                _ends(&self.admittance[k, 0], w, &f, &t)
                c[2 * self.from_bus[k]] += f.p
                c[2 * self.from_bus[k] + 1] += f.q
                c[2 * self.to_bus[k]] += t.p
                c[2 * self.to_bus[k] + 1] += t.q
                i = self.limit_of[k]
                if i >= 0:
                    self._limit(&f, 0, bus[U], self.rating[i], &limit)
                    c[self.first_limit_row + 2 * i] += limit.value
                    self._limit(&t, 1, other[U], self.rating[i], &limit)
                    c[self.first_limit_row + 2 * i + 1] += limit.value
            for k in range(self.term_branch.shape[0]):
                parts[0] = parts[1] = parts[2] = parts[3] = 0
                _term(&self.term_weights[k, 0], &self.products[self.term_branch[k], 0], parts)
                c[self.term_row[k]] += parts[0] + parts[1] + parts[2]
            for k in range(self.voltage_bus.shape[0]):
                bus, row = &self.bus[self.voltage_bus[k], 0], self.voltage_row[k]
                if self.voltage_weights[k, 0]:
                    c[row] += self.voltage_weights[k, 0] * atan2(bus[F], bus[E])
                c[row] += self.voltage_weights[k, 1] * sqrt(bus[U])
            for k in range(self.wrapped_row.shape[0]):
                row = self.wrapped_row[k]
                c[row] = self.wrapped_centre[k] + remainder(c[row] - self.wrapped_centre[k], 2 * M_PI)

    def flows(self):
        """Branches × 4: Pf, Qf, Pt, Qt."""
        cdef double[:, ::1] out = np.empty((self.from_bus.shape[0], 4))
        cdef Py_ssize_t k
        cdef End f, t
        with nogil:
            for k in range(out.shape[0]):
                _ends(&self.admittance[k, 0], &self.products[k, 0], &f, &t)
                out[k, 0], out[k, 1], out[k, 2], out[k, 3] = f.p, f.q, t.p, t.q
        return np.asarray(out)

    cdef inline void _chain_controls(self, Py_ssize_t k, const double *g, double scale, double *out) noexcept nogil:
        out[0] = scale * (g[TAU] - g[LN_F]) * self.control[k, 0]
        out[1] = -scale * g[DELTA] * self.control[k, 1]

    def jacobian(self, double[::1] out):
        cdef Py_ssize_t buses = self.bus.shape[0], branches = self.from_bus.shape[0], i, k, control
        cdef Py_ssize_t limits = 4 * buses + 8 * branches, controls = limits + 8 * self.rating.shape[0]
        cdef Py_ssize_t rest = controls + 12 * self.controlled.shape[0]
        cdef bint rectangular = self.rectangular
        cdef const double *bus
        cdef const double *other
        cdef double[4] g, parts
        cdef End f, t
        cdef Limit limit
        with nogil:
            for i in range(buses):
                bus = &self.bus[i, 0]
                _chain(rectangular, bus, 0, 2 * self.shunt[i, 0] * bus[U], &out[4 * i])
                _chain(rectangular, bus, 0, 2 * self.shunt[i, 1] * bus[U], &out[4 * i + 2])
            for k in range(branches):
                bus, other = &self.bus[self.from_bus[k], 0], &self.bus[self.to_bus[k], 0]
                _ends(&self.admittance[k, 0], &self.products[k, 0], &f, &t)
                i = 4 * buses + 8 * k
                _balance_row(rectangular, bus, other, f.dp, 0, &out[4 * self.from_bus[k]], &out[i])
                _balance_row(rectangular, bus, other, f.dq, 0, &out[4 * self.from_bus[k] + 2], &out[i + 2])
                _balance_row(rectangular, bus, other, t.dp, 2, &out[4 * self.to_bus[k]], &out[i + 4])
                _balance_row(rectangular, bus, other, t.dq, 2, &out[4 * self.to_bus[k] + 2], &out[i + 6])
                i, control = self.limit_of[k], self.control_of[k]
                if control >= 0:
                    self._chain_controls(control, f.dp, 1, &out[controls + 12 * control])
                    self._chain_controls(control, f.dq, 1, &out[controls + 12 * control + 2])
                    self._chain_controls(control, t.dp, 1, &out[controls + 12 * control + 4])
                    self._chain_controls(control, t.dq, 1, &out[controls + 12 * control + 6])
                    out[controls + 12 * control + 8:controls + 12 * control + 12] = 0
                if i >= 0:
                    self._limit(&f, 0, bus[U], self.rating[i], &limit)
                    _chain_branch(rectangular, bus, other, limit.gradient, limit.slope, &out[limits + 8 * i])
                    if control >= 0:
                        self._chain_controls(control, limit.gradient, limit.slope, &out[controls + 12 * control + 8])
                    self._limit(&t, 1, other[U], self.rating[i], &limit)
                    _chain_branch(rectangular, bus, other, limit.gradient, limit.slope, &out[limits + 8 * i + 4])
                    if control >= 0:
                        self._chain_controls(control, limit.gradient, limit.slope, &out[controls + 12 * control + 10])
            for k in range(self.switched_bus.shape[0]):
                out[rest] = -self.bus[self.switched_bus[k], U]
                rest += 1
            for k in range(self.voltage_bus.shape[0]):
                bus = &self.bus[self.voltage_bus[k], 0]
                _chain(True, bus, self.voltage_weights[k, 0], self.voltage_weights[k, 1] * sqrt(bus[U]), &out[rest])
                rest += 2
            for i in range(self.term_branch.shape[0]):
                k = self.term_branch[i]
                parts[0] = parts[1] = parts[2] = parts[3] = out[rest + 4] = out[rest + 5] = 0
                _term(&self.term_weights[i, 0], &self.products[k, 0], parts)
                _gradient(parts, g)
                _chain_branch(rectangular, &self.bus[self.from_bus[k], 0], &self.bus[self.to_bus[k], 0], g, 1, &out[rest])
                if self.control_of[k] >= 0:
                    self._chain_controls(self.control_of[k], g, 1, &out[rest + 4])
                rest += 6

    cdef inline void _weigh_end(
        self, const End *end, int side, Py_ssize_t bus, Py_ssize_t k, const double[::1] y, double *parts, double *h
    ) noexcept nogil:
        """Add one end's weighted flows to parts, and to the lower triangle of h what its limit adds besides."""
        cdef double on_p = y[2 * bus], on_q = y[2 * bus + 1], weight, bend
        cdef Limit limit
        cdef int i, j
        if k >= 0:
            self._limit(end, side, self.bus[bus, U], self.rating[k], &limit)
            bend = y[self.first_limit_row + 2 * k + side] * limit.bend
            weight = 2 * y[self.first_limit_row + 2 * k + side] * limit.slope * limit.per_volt
            on_p += weight * end.p
            on_q += weight * self.reactive * end.q
            for i in range(3):
                for j in range(i + 1):
                    h[4 * i + j] += weight * end.dp[i] * end.dp[j] + weight * self.reactive * end.dq[i] * end.dq[j]
            if bend:
                for i in range(4):
                    for j in range(i + 1):
                        h[4 * i + j] += bend * limit.gradient[i] * limit.gradient[j]
            if self.current:
                weight = y[self.first_limit_row + 2 * k + side] * limit.slope
                for i in range(4):
                    h[16 + i] -= weight * limit.square * _log_slope(side, i)
                    for j in range(i + 1):
                        h[4 * i + j] -= weight * (
                            limit.gradient[i] * _log_slope(side, j)
                            + _log_slope(side, i) * (limit.gradient[j] + limit.square * _log_slope(side, j))
                        )
        parts[side] += on_p * end.own_p + on_q * end.own_q
        parts[2] += on_p * end.across_p + on_q * end.across_q
        parts[3] += on_p * end.dp[DELTA] + on_q * end.dq[DELTA]

    cdef void _weigh_buses(self, const double[::1] y) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double *sums
        cdef double weight
        for i in range(self.bus.shape[0]):
            sums = &self.sums[i, 0]
            weight = (y[2 * i] * self.shunt[i, 0] + y[2 * i + 1] * self.shunt[i, 1]) * self.bus[i, U]
            sums[G_ANGLE] = sums[H_ANGLE] = sums[H_MIXED] = 0
            sums[G_LOG], sums[H_LOG] = 2 * weight, 4 * weight
        for k in range(self.voltage_bus.shape[0]):
            i = self.voltage_bus[k]
            weight = y[self.voltage_row[k]] * self.voltage_weights[k, 1] * sqrt(self.bus[i, U])
            self.sums[i, G_ANGLE] += y[self.voltage_row[k]] * self.voltage_weights[k, 0]
            self.sums[i, G_LOG] += weight
            self.sums[i, H_LOG] += weight
        self.term_parts[:, :] = 0
        for k in range(self.term_branch.shape[0]):
            for i in range(4):
                self.term_parts[self.term_branch[k], i] += y[self.term_row[k]] * self.term_weights[k, i]

    cdef void _control_hessian(self, Py_ssize_t k, const double *g, const double *h, double *out) noexcept nogil:
        cdef Py_ssize_t branch = self.controlled[k]
        cdef const double *f = &self.bus[self.from_bus[branch], 0]
        cdef const double *t = &self.bus[self.to_bus[branch], 0]
        cdef double per_ratio = self.control[k, 0]
        cdef double[4] by_ratio, by_shift
        cdef int i
        for i in range(4):
            by_ratio[i] = (h[4 * TAU + i] - h[4 * max(i, LN_F) + min(i, LN_F)]) * per_ratio
            by_shift[i] = -h[4 * i + DELTA] * self.control[k, 1]
        _chain_branch(self.rectangular, f, t, by_ratio, 1, out)
        _chain_branch(self.rectangular, f, t, by_shift, 1, out + 4)
        self._chain_controls(k, by_ratio, 1, out + 8)
        out[8] -= (g[TAU] - g[LN_F]) * per_ratio * per_ratio
        out[10] = -by_shift[DELTA] * self.control[k, 1]

    cdef void _bus_hessians(self, double[::1] out) noexcept nogil:
        cdef Py_ssize_t i
        cdef const double *bus
        cdef const double *sums
        cdef double[4] h, block
        cdef double even, odd
        for i in range(self.bus.shape[0]):
            bus, sums = &self.bus[i, 0], &self.sums[i, 0]
            h[0], h[1], h[2], h[3] = sums[H_ANGLE], sums[H_MIXED], sums[H_MIXED], sums[H_LOG]
            _chain_both(self.rectangular, bus, bus, h, block)
            if self.rectangular:  # the curvature of θ and ln V themselves
                even, odd = bus[ALPHA] * bus[ALPHA] - bus[BETA] * bus[BETA], 2 * bus[ALPHA] * bus[BETA]
                block[0] += sums[G_LOG] * even - sums[G_ANGLE] * odd
                block[2] -= sums[G_LOG] * odd + sums[G_ANGLE] * even
                block[3] -= sums[G_LOG] * even - sums[G_ANGLE] * odd
            else:
                block[3] -= sums[G_LOG] * bus[ALPHA] * bus[ALPHA]
            out[3 * i], out[3 * i + 1], out[3 * i + 2] = block[0], block[2], block[3]

    def hessian(self, const double[::1] y, double[::1] out):
        """The Hessian of y · rows."""
        cdef Py_ssize_t buses = self.bus.shape[0], branches = self.from_bus.shape[0], i, k, first, second
        cdef Py_ssize_t controls = 3 * buses + 4 * branches, switched = controls + 11 * self.controlled.shape[0]
        cdef double[20] h  # 4×4 by rows, then what current limits add to the gradient
        cdef double[4] parts, g, across
        cdef double *sums
        cdef End f, t
        with nogil:
            self._weigh_buses(y)
            for k in range(branches):
                first, second = self.from_bus[k], self.to_bus[k]
                for i in range(20):
                    h[i] = 0
                parts[0] = parts[1] = parts[2] = parts[3] = 0
                if self.term_parts.shape[0]:
                    _term(&self.term_parts[k, 0], &self.products[k, 0], parts)
                _ends(&self.admittance[k, 0], &self.products[k, 0], &f, &t)
                self._weigh_end(&f, 0, first, self.limit_of[k], y, parts, h)
                self._weigh_end(&t, 1, second, self.limit_of[k], y, parts, h)
                _gradient(parts, g)
                for i in range(4):
                    g[i] += h[16 + i]
                h[4 * DELTA + DELTA] -= parts[2]
                h[4 * LN_F + DELTA] += parts[3]
                h[4 * LN_T + DELTA] += parts[3]
                h[4 * LN_F + LN_F] += 4 * parts[0] + parts[2]
                h[4 * LN_T + LN_F] += parts[2]
                h[4 * LN_T + LN_T] += 4 * parts[1] + parts[2]

                sums = &self.sums[first, 0]
                _add_to_bus(sums, 1, LN_F, g, h)
                sums = &self.sums[second, 0]
                _add_to_bus(sums, -1, LN_T, g, h)
                across[0], across[1] = -h[4 * DELTA + DELTA], h[4 * LN_T + DELTA]
                across[2], across[3] = -h[4 * LN_F + DELTA], h[4 * LN_T + LN_F]
                _chain_both(self.rectangular, &self.bus[first, 0], &self.bus[second, 0], across, &out[3 * buses + 4 * k])
                if self.control_of[k] >= 0:
                    self._control_hessian(self.control_of[k], g, h, &out[controls + 11 * self.control_of[k]])
            self._bus_hessians(out)
            for k in range(self.switched_bus.shape[0]):
                i = self.switched_bus[k]
                _chain(self.rectangular, &self.bus[i, 0], 0, -2 * y[2 * i + 1] * self.bus[i, U], &out[switched + 2 * k])


cdef inline void _balance_row(
    bint rectangular, const double *f, const double *t, const double *g, int own, double *diagonal, double *across
) noexcept nogil:
    cdef double[4] row
    _chain_branch(rectangular, f, t, g, 1, row)
    diagonal[0] += row[own]
    diagonal[1] += row[own + 1]
    across[0], across[1] = row[2 - own], row[3 - own]


cdef inline void _add_to_bus(double *sums, double sign, int log, const double *g, const double *h) noexcept nogil:
    sums[G_ANGLE] += sign * g[DELTA]
    sums[G_LOG] += g[log]
    sums[H_ANGLE] += h[4 * DELTA + DELTA]
    sums[H_MIXED] += sign * h[4 * log + DELTA]
    sums[H_LOG] += h[4 * log + log]
