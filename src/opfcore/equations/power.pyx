"""The power equations and their first and second derivatives, in polar and rectangular coordinates.

This file walks the network, four elements at a time; branch_math.pxi has the mathematics, and grid.py the
order of the entries. For the Hessian every row's multiplier is first mapped to weights on the flows, and so
on the buses (Torres 1998, ch. 6); one pass over the branches and one over the buses do the rest.

Most branches are plain: fixed, and with no limit in force. Their derivatives take a much shorter path.
"""

cimport cython
from libc.math cimport M_PI, atan2, cos, remainder, sin, sqrt

import numpy as np

include "branch_math.pxi"

cdef enum:  # columns of voltage
    E, F, ALPHA, BETA

cdef enum:  # columns of turn
    PER_RATIO, COSINE, SINE, RATING

cdef enum:  # columns of sums: the Lagrangian's derivatives in a bus's (θ, ln V)
    G_LOG, H_ANGLE, H_MIXED, H_LOG

cdef struct Four:  # elements of a list; past its end, the last one again
    int count
    int[4] at

cdef struct Pack:
    Four branch
    Four[2] buses
    Bus[2] bus
    End[2] end
    Vector[4] w
    Vector rating, tapped


cdef inline void _next(Py_ssize_t first, Py_ssize_t length, Four *four) noexcept nogil:
    cdef int lane
    four.count = min(4, length - first)
    for lane in range(4):
        four.at[lane] = min(first + lane, length - 1)


cdef inline void _look_up(const int[::1] table, const Four *four, Four *found) noexcept nogil:
    cdef int lane
    found.count = four.count
    for lane in range(4):
        found.at[lane] = table[four.at[lane]]


cdef inline void _gather(const double[::1] rows, int width, int skip, const Four *four, Vector *out) noexcept nogil:
    """Four columns of four rows."""
    cdef int lane
    for lane in range(4):
        out[lane] = load(&rows[width * <Py_ssize_t>four.at[lane] + skip])
    transpose(out, out)


cdef inline double _entry(const double[::1] values, Py_ssize_t k) noexcept nogil:
    """For a function that returns a Vector, which Cython cannot compile with a bounds check in it."""
    return values[k]


cdef inline Vector _column(const double[::1] rows, int width, Py_ssize_t skip, const Four *four) noexcept nogil:
    return vector_of(
        _entry(rows, width * four.at[0] + skip), _entry(rows, width * four.at[1] + skip),
        _entry(rows, width * four.at[2] + skip), _entry(rows, width * four.at[3] + skip),
    )


cdef inline void _scatter(
    const Vector *columns, double[::1] rows, int width, Py_ssize_t skip, const Four *four, bint add
) noexcept nogil:
    """Set, or add to, four columns of four rows. A negative row is passed over."""
    cdef Vector[4] values
    cdef double *row
    cdef int lane
    transpose(values, columns)
    for lane in range(4):
        if lane < four.count and four.at[lane] >= 0:
            row = &rows[width * <Py_ssize_t>four.at[lane] + skip]
            if add:
                values[lane] += load(row)
            store(row, values[lane])


cdef inline void _scatter_few(
    const Vector *columns, int count, double[::1] rows, int width, Py_ssize_t skip, const Four *four, bint add
) noexcept nogil:
    """The same for any number of columns."""
    cdef Py_ssize_t place
    cdef int lane, i
    for lane in range(4):
        if lane < four.count and four.at[lane] >= 0:
            place = width * <Py_ssize_t>four.at[lane] + skip
            for i in range(count):
                rows[place + i] = lane_of(columns[i], lane) + (rows[place + i] if add else -0.0)


@cython.final
cdef class PowerEquations:
    """`jacobian`, `hessian` and `flows` refer to the point last given to `evaluate`. Tables are kept flat."""

    cdef bint rectangular, current, has_terms
    cdef double reactive
    cdef Py_ssize_t buses, branches, limits, first_limit_row
    cdef const int[::1] from_bus, to_bus, controlled, inner_variable, ratio_row, shift_variable
    cdef int[::1] limit_of  # of each branch, or -1
    cdef int[::1] listed  # the plain branches, then the others
    cdef Py_ssize_t plain
    cdef const int[::1] switched_bus, switched_variable, term_branch, term_row
    cdef const int[::1] voltage_bus, voltage_row, wrapped_row
    cdef const double[::1] admittance, fixed_shunt, term_weights, voltage_weights, wrapped_centre
    cdef double[::1] voltage, shunt, sums  # of each bus
    cdef double[::1] by_angle, by_square  # rectangular: the Lagrangian's ∂/∂θ, and its plain part's ∂/∂V²
    cdef double[::1] turn, per_control, term_sums    # of each branch; see chain_controls and Grid.term_weights

    def __init__(self, grid):
        self.rectangular, self.first_limit_row = grid.rectangular, grid.first_limit_row
        self.current, self.reactive = grid.limit_kind == "I", grid.limit_kind != "P"
        self.buses, self.branches, self.limits = len(grid.shunt), len(grid.ratio), len(grid.limited)
        self.from_bus, self.to_bus, self.admittance = grid.from_bus, grid.to_bus, grid.admittance.reshape(-1)
        self.controlled, self.inner_variable, self.ratio_row = grid.controlled, grid.inner_variable, grid.ratio_row
        self.shift_variable = grid.shift_variable
        self.switched_bus, self.switched_variable = grid.switched_bus, grid.switched_variable
        self.term_branch, self.term_row = grid.term_branch, grid.term_row
        self.voltage_bus, self.voltage_row = grid.voltage_bus, grid.voltage_row
        self.term_weights, self.voltage_weights = grid.term_weights.ravel(), grid.voltage_weights.ravel()
        self.wrapped_row, self.wrapped_centre = grid.wrapped_row, grid.wrapped_centre
        self.fixed_shunt, self.shunt = grid.shunt.reshape(-1), grid.shunt.flatten()
        cdef const double[::1] ratio = grid.ratio, shift = grid.shift, rating = grid.rating
        cdef const int[::1] limited = grid.limited
        cdef Py_ssize_t k, buses = self.buses, branches = self.branches
        cdef double[::1] room = np.zeros(10 * (buses + branches))
        self.voltage, self.sums, room = room[:4 * buses], room[4 * buses:8 * buses], room[8 * buses:]
        self.by_angle, self.by_square, room = room[:buses], room[buses:2 * buses], room[2 * buses:]
        self.turn, self.term_sums = room[:4 * branches], room[4 * branches:8 * branches]
        self.per_control = room[8 * branches:]
        self.listed, self.limit_of = np.empty(branches, np.int32), np.empty(branches, np.int32)
        for k in range(branches):
            self.turn[4 * k + PER_RATIO], self.turn[4 * k + RATING], self.limit_of[k] = 1 / ratio[k], 1, -1
            self.turn[4 * k + COSINE] = cos(shift[k]) if shift[k] else 1
            self.turn[4 * k + SINE] = sin(shift[k]) if shift[k] else 0
        for k in range(self.limits):
            self.turn[4 * limited[k] + RATING], self.limit_of[limited[k]] = rating[k], k
        self.skip(None)

    def skip(self, const unsigned char[::1] idle):
        """Spend no work on the derivatives of these limit rows. Their multipliers must be zero."""
        cdef Py_ssize_t k, row, last = self.branches, controlled = 0
        cdef bint is_plain, any_idle = idle is not None
        self.plain = 0
        for k in range(self.branches):
            row = self.first_limit_row + 2 * self.limit_of[k]
            is_plain = self.limit_of[k] < 0 or (any_idle and idle[row] and idle[row + 1])
            if controlled < self.controlled.shape[0] and self.controlled[controlled] == k:
                is_plain, controlled = False, controlled + 1
            if is_plain:
                self.listed[self.plain] = k
                self.plain += 1
            else:
                last -= 1
                self.listed[last] = k

    cdef inline void _load_buses(self, const Four *buses, Bus *bus) noexcept nogil:
        cdef Vector[4] row
        _gather(self.voltage, 4, 0, buses, row)
        bus.e = row[E]
        bus.f = row[F]
        bus.alpha = row[ALPHA]
        bus.beta = row[BETA]
        bus.square = bus.e * bus.e + bus.f * bus.f

    cdef inline void _load_products(self, Pack *pack) noexcept nogil:
        """Given pack.branch, all but the flows."""
        cdef Vector[4] turn
        cdef Vector real, imaginary
        cdef int side
        _look_up(self.from_bus, &pack.branch, &pack.buses[0])
        _look_up(self.to_bus, &pack.branch, &pack.buses[1])
        for side in range(2):
            self._load_buses(&pack.buses[side], &pack.bus[side])
        _gather(self.turn, 4, 0, &pack.branch, turn)
        real = (pack.bus[0].e * pack.bus[1].e + pack.bus[0].f * pack.bus[1].f) * turn[PER_RATIO]
        imaginary = (pack.bus[0].f * pack.bus[1].e - pack.bus[0].e * pack.bus[1].f) * turn[PER_RATIO]
        pack.w[0] = pack.bus[0].square * turn[PER_RATIO] * turn[PER_RATIO]
        pack.w[1] = pack.bus[1].square
        pack.w[2] = real * turn[COSINE] + imaginary * turn[SINE]
        pack.w[3] = imaginary * turn[COSINE] - real * turn[SINE]
        pack.rating = turn[RATING]

    cdef inline void _load(self, Pack *pack) noexcept nogil:
        cdef Vector[4] y
        self._load_products(pack)
        _gather(self.admittance, 8, 0, &pack.branch, y)
        end_flows(y, pack.w, 0, &pack.end[0])
        _gather(self.admittance, 8, 4, &pack.branch, y)
        end_flows(y, pack.w, 1, &pack.end[1])

    cdef inline void _load_listed(self, const int[::1] branches, Py_ssize_t k, Four *four, Pack *pack) noexcept nogil:
        _next(k, branches.shape[0], four)
        _look_up(branches, four, &pack.branch)
        self._load(pack)
        pack.tapped = splat(0)
        if self.controlled.shape[0]:
            pack.tapped = -_column(self.per_control, 2, 0, &pack.branch)

    cdef inline void _next_plain(self, Py_ssize_t k, Pack *pack) noexcept nogil:
        cdef Four four
        _next(k, self.plain, &four)
        _look_up(self.listed, &four, &pack.branch)

    cdef inline void _load_term(self, Py_ssize_t k, Four *four, Pack *pack, Sum *total) noexcept nogil:
        cdef Vector[4] weights
        self._load_listed(self.term_branch, k, four, pack)
        _gather(self.term_weights, 4, 0, four, weights)
        term_sum(weights, pack.w, total)

    cdef inline void _load_controls(self, const Pack *pack, Vector *per_control) noexcept nogil:
        per_control[0] = _column(self.per_control, 2, 0, &pack.branch)
        per_control[1] = _column(self.per_control, 2, 1, &pack.branch)

    cdef inline void _limit(self, const Pack *pack, int side, Limit *limit) noexcept nogil:
        end_limit(&pack.end[side], &pack.bus[side], side, pack.rating, self.reactive, self.current, limit)

    cdef void _move_to(self, const double[::1] x, double[::1] c) noexcept nogil:
        """Set the controls and the voltages, and add what the shunts draw."""
        cdef Py_ssize_t k, i
        cdef Vector first, second, square
        cdef Vector[4] row
        cdef Four four
        for k in range(self.switched_bus.shape[0]):
            i = 2 * self.switched_bus[k] + 1
            self.shunt[i] = self.fixed_shunt[i] - x[self.switched_variable[k]]
        for k in range(0, self.buses, 4):
            _next(k, self.buses, &four)
            first = _column(x, 2, 0, &four)
            second = _column(x, 2, 1, &four)
            if self.rectangular:
                square = first * first + second * second
                row[E] = second
                row[F] = first
                row[ALPHA] = second / square
                row[BETA] = first / square
            else:
                square = second * second
                sine_and_cosine(first, &row[F], &row[E])
                row[E] *= second
                row[F] *= second
                row[ALPHA] = splat(1) / second
                row[BETA] = splat(0)
            _scatter(row, self.voltage, 4, 0, &four, False)
            for i in range(2):
                row[i] = _column(self.shunt, 2, i, &four) * square
            _scatter_few(row, 2, c, 2, 0, &four, True)
        for k in range(self.controlled.shape[0]):
            i = self.controlled[k]
            if self.inner_variable[k] >= 0:
                self.per_control[2 * i] = -1 / x[self.inner_variable[k]]
                self.turn[4 * i + PER_RATIO] = x[self.inner_variable[k]] / sqrt(self._square(self.from_bus[i]))
                c[self.ratio_row[k]] += self._ratio(k)
            if self.shift_variable[k] >= 0:
                self.per_control[2 * i + 1] = 1
                self.turn[4 * i + COSINE] = cos(x[self.shift_variable[k]])
                self.turn[4 * i + SINE] = sin(x[self.shift_variable[k]])

    cdef inline double _ratio(self, Py_ssize_t k) noexcept nogil:
        """Of a controlled branch, or 0 if it is fixed."""
        return 1 / self.turn[4 * self.controlled[k] + PER_RATIO] if self.ratio_row[k] >= 0 else 0

    cdef inline double _ratio_share(self, const double[::1] y, Py_ssize_t k) noexcept nogil:
        """Of the Lagrangian. As a multiple of exp τ, it is also each of its derivatives in τ."""
        return y[self.ratio_row[k]] * self._ratio(k) if self.ratio_row[k] >= 0 else 0

    cdef inline double _square(self, Py_ssize_t bus) noexcept nogil:
        cdef double e = self.voltage[4 * bus + E], f = self.voltage[4 * bus + F]
        return e * e + f * f

    def evaluate(self, const double[::1] x, double[::1] c):
        """Add the network's share to the rows c."""
        cdef Py_ssize_t k, bus, row
        cdef int side
        cdef Vector[2] values
        cdef Pack pack
        cdef Four four, rows
        cdef Limit limit
        cdef Sum total
        with nogil:
            self._move_to(x, c)
            for k in range(0, self.branches, 4):
                _next(k, self.branches, &pack.branch)
                self._load(&pack)
                for side in range(2):
                    values[0] = pack.end[side].p
                    values[1] = pack.end[side].q
                    _scatter_few(values, 2, c, 2, 0, &pack.buses[side], True)
                if self.limits:
                    for side in range(2):
                        self._limit(&pack, side, &limit)
                        values[side] = limit.value
                    _look_up(self.limit_of, &pack.branch, &rows)
                    _scatter_few(values, 2, c, 2, self.first_limit_row, &rows, True)
            for k in range(0, self.term_branch.shape[0], 4):
                self._load_term(k, &four, &pack, &total)
                _look_up(self.term_row, &four, &rows)
                values[0] = total.own[0] + total.own[1] + total.across
                _scatter_few(values, 1, c, 1, 0, &rows, True)
            for k in range(self.voltage_bus.shape[0]):
                bus, row = self.voltage_bus[k], self.voltage_row[k]
                if self.voltage_weights[2 * k]:
                    c[row] += self.voltage_weights[2 * k] * atan2(self.voltage[4 * bus + F], self.voltage[4 * bus + E])
                c[row] += self.voltage_weights[2 * k + 1] * sqrt(self._square(bus))
            for k in range(self.wrapped_row.shape[0]):
                row = self.wrapped_row[k]
                c[row] = self.wrapped_centre[k] + remainder(c[row] - self.wrapped_centre[k], 2 * M_PI)

    def flows(self):
        """Branches × 4: Pf, Qf, Pt, Qt."""
        flows = np.empty(4 * self.branches)
        cdef double[::1] out = flows
        cdef Py_ssize_t k
        cdef int side
        cdef Vector[4] values
        cdef Pack pack
        with nogil:
            for k in range(0, self.branches, 4):
                _next(k, self.branches, &pack.branch)
                self._load(&pack)
                for side in range(2):
                    values[2 * side] = pack.end[side].p
                    values[2 * side + 1] = pack.end[side].q
                _scatter(values, out, 4, 0, &pack.branch, False)
        return flows.reshape(-1, 4)

    def jacobian(self, double[::1] out):
        cdef Py_ssize_t k, limits = 4 * self.buses + 8 * self.branches
        cdef int side
        cdef Vector[4] own, across
        cdef Pack pack
        cdef Four four
        cdef Bus bus
        with nogil:
            for k in range(0, self.buses, 4):
                _next(k, self.buses, &four)
                self._load_buses(&four, &bus)
                for side in range(2):
                    across[0] = 2 * _column(self.shunt, 2, side, &four) * bus.square
                    chain(self.rectangular, &bus, splat(0), across[0], &own[2 * side])
                _scatter(own, out, 4, 0, &four, False)
            for k in range(0, self.plain, 4):
                self._next_plain(k, &pack)
                self._load(&pack)
                self._end_jacobian(&pack, 0, NULL, out)
                self._end_jacobian(&pack, 1, NULL, out)
            for k in range(self.plain, self.branches, 4):
                self._load_listed(self.listed, k, &four, &pack)
                for side in range(2):
                    self._end_jacobian(&pack, side, &pack.tapped, out)
                    self._limit_jacobian(&pack, side, limits, out)
            self._term_jacobian(out, self._control_jacobian(out, limits + 8 * self.limits))

    cdef inline void _end_jacobian(
        self, const Pack *pack, int side, const Vector *tapped, double[::1] out
    ) noexcept nogil:
        cdef Vector[4] p, q, own, across
        cdef int i
        chain_branch(self.rectangular, pack.bus, tapped, pack.end[side].dp, splat(1), p)
        chain_branch(self.rectangular, pack.bus, tapped, pack.end[side].dq, splat(1), q)
        for i in range(2):
            own[i] = p[2 * side + i]
            own[i + 2] = q[2 * side + i]
            across[i] = p[2 - 2 * side + i]
            across[i + 2] = q[2 - 2 * side + i]
        _scatter(own, out, 4, 0, &pack.buses[side], True)
        _scatter(across, out, 8, 4 * self.buses + 4 * side, &pack.branch, False)

    cdef inline void _limit_jacobian(
        self, const Pack *pack, int side, Py_ssize_t limits, double[::1] out
    ) noexcept nogil:
        cdef Vector[4] own
        cdef Four rows
        cdef Limit limit
        if self.limits:
            self._limit(pack, side, &limit)
            chain_branch(self.rectangular, pack.bus, &pack.tapped, limit.gradient, limit.slope, own)
            _look_up(self.limit_of, &pack.branch, &rows)
            _scatter(own, out, 8, limits + 4 * side, &rows, False)

    cdef Py_ssize_t _control_jacobian(self, double[::1] out, Py_ssize_t start) noexcept nogil:
        """Returns where its entries end."""
        cdef Py_ssize_t k
        cdef int side, lane
        cdef Vector[2] per_control
        cdef Vector[12] values
        cdef double[4] is_limited
        cdef Vector ratio
        cdef Pack pack
        cdef Four four
        cdef Limit limit
        for k in range(0, self.controlled.shape[0], 4):
            self._load_listed(self.controlled, k, &four, &pack)
            self._load_controls(&pack, per_control)
            for lane in range(4):
                is_limited[lane] = self.limit_of[pack.branch.at[lane]] >= 0
            for side in range(2):
                self._limit(&pack, side, &limit)
                chain_controls(per_control, pack.end[side].dp, splat(1), &values[4 * side])
                chain_controls(per_control, pack.end[side].dq, splat(1), &values[4 * side + 2])
                chain_controls(per_control, limit.gradient, limit.slope * load(is_limited), &values[8 + 2 * side])
            _scatter_few(values, 12, out, 12, start, &four, False)
            ratio = vector_of(
                self._ratio(four.at[0]), self._ratio(four.at[1]), self._ratio(four.at[2]), self._ratio(four.at[3])
            )
            chain(self.rectangular, &pack.bus[0], splat(0), ratio, values)
            values[2] = ratio * per_control[0]
            _scatter_few(values, 3, out, 3, start + 12 * self.controlled.shape[0], &four, False)
        start += 15 * self.controlled.shape[0]
        for k in range(self.switched_bus.shape[0]):
            out[start + k] = -self._square(self.switched_bus[k])
        return start + self.switched_bus.shape[0]

    cdef void _term_jacobian(self, double[::1] out, Py_ssize_t start) noexcept nogil:
        cdef Py_ssize_t k
        cdef Vector[2] per_control
        cdef Vector[4] g
        cdef Vector[6] values
        cdef Pack pack
        cdef Four four, buses
        cdef Bus bus
        cdef Sum total
        for k in range(0, self.voltage_bus.shape[0], 4):
            _next(k, self.voltage_bus.shape[0], &four)
            _look_up(self.voltage_bus, &four, &buses)
            self._load_buses(&buses, &bus)
            g[0] = _column(self.voltage_weights, 2, 1, &four) * square_root(bus.square)
            chain(True, &bus, _column(self.voltage_weights, 2, 0, &four), g[0], values)
            _scatter_few(values, 2, out, 2, start, &four, False)
        for k in range(0, self.term_branch.shape[0], 4):
            self._load_term(k, &four, &pack, &total)
            self._load_controls(&pack, per_control)
            sum_gradient(&total, g)
            chain_branch(self.rectangular, pack.bus, &pack.tapped, g, splat(1), values)
            chain_controls(per_control, g, splat(1), &values[4])
            _scatter_few(values, 6, out, 6, start + 2 * self.voltage_bus.shape[0], &four, False)

    def hessian(self, const double[::1] y, double[::1] out, double convexity=0):
        """The Hessian of y · rows, less this share of what is concave in the current through a branch."""
        with nogil:
            self._weigh_buses(y)
            self._weigh_terms(y, convexity)
            if self.rectangular:
                self._plain_rectangular_hessians(y, out)
            else:
                self._plain_polar_hessians(y, out)
            if self.current:  # each case is compiled on its own
                self._branch_hessians(y, out, True)
            else:
                self._branch_hessians(y, out, False)
            self._bus_hessians(out)
            self._control_hessians(y, out, 3 * self.buses + 4 * self.branches)

    cdef void _weigh_buses(self, const double[::1] y) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double weight
        for i in range(self.buses):
            weight = y[2 * i] * self.shunt[2 * i] + y[2 * i + 1] * self.shunt[2 * i + 1]
            self.by_angle[i], self.by_square[i] = 0, weight
            weight = 0 if self.rectangular else weight * self._square(i)
            store(&self.sums[4 * i], weight * vector_of(2, 0, 0, 4))
        for k in range(self.controlled.shape[0]):
            i, weight = self.from_bus[self.controlled[k]], self._ratio_share(y, k)
            self.sums[4 * i + G_LOG] += weight
            self.sums[4 * i + H_LOG] += weight
        for k in range(self.voltage_bus.shape[0]):
            i = self.voltage_bus[k]
            weight = y[self.voltage_row[k]] * self.voltage_weights[2 * k + 1] * sqrt(self._square(i))
            self.by_angle[i] += y[self.voltage_row[k]] * self.voltage_weights[2 * k]
            self.sums[4 * i + G_LOG] += weight
            self.sums[4 * i + H_LOG] += weight

    cdef void _weigh_terms(self, const double[::1] y, double convexity) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef Vector[4] weights
        cdef Pack pack
        self.has_terms = self.term_branch.shape[0] or convexity
        if self.has_terms:
            self.term_sums[:] = 0
        for k in range(self.term_branch.shape[0]):
            for i in range(4):
                self.term_sums[4 * self.term_branch[k] + i] += y[self.term_row[k]] * self.term_weights[4 * k + i]
        for k in range(0, self.branches if convexity else 0, 4):
            _next(k, self.branches, &pack.branch)
            _look_up(self.from_bus, &pack.branch, &pack.buses[0])
            _look_up(self.to_bus, &pack.branch, &pack.buses[1])
            self._plain_weights(&pack, y, weights)
            # A weight c on |Vf' - Vt|² is -2c on Re Vf'Vt*.
            weights[0] = if_above(weights[2], splat(0), convexity / 2 * weights[2], splat(0))
            weights[1] = weights[0]
            weights[2] = -2 * weights[0]
            weights[3] = splat(0)
            _scatter(weights, self.term_sums, 4, 0, &pack.branch, True)

    cdef inline void _plain_weights(self, const Pack *pack, const double[::1] y, Vector *weights) noexcept nogil:
        """These branches' share of the Lagrangian, as in Grid.term_weights. It needs no voltage."""
        cdef Vector[4] admittance
        cdef int side
        for side in range(4):
            weights[side] = splat(0)
        if self.has_terms:
            _gather(self.term_sums, 4, 0, &pack.branch, weights)
        for side in range(2):
            _gather(self.admittance, 8, 4 * side, &pack.branch, admittance)
            weigh_admittances(
                admittance, side, _column(y, 2, 0, &pack.buses[side]), _column(y, 2, 1, &pack.buses[side]), weights
            )

    cdef void _plain_rectangular_hessians(self, const double[::1] y, double[::1] out) noexcept nogil:
        """Torres (6.11) to (6.13): the balances are quadratic, so this is linear in the multipliers alone."""
        cdef Py_ssize_t k
        cdef Vector[4] weights, turn, values
        cdef Pack pack
        for k in range(0, self.plain, 4):
            self._next_plain(k, &pack)
            _look_up(self.from_bus, &pack.branch, &pack.buses[0])
            _look_up(self.to_bus, &pack.branch, &pack.buses[1])
            self._plain_weights(&pack, y, weights)
            _gather(self.turn, 4, 0, &pack.branch, turn)
            weights[0] *= turn[PER_RATIO] * turn[PER_RATIO]
            _scatter_few(weights, 1, self.by_square, 1, 0, &pack.buses[0], True)
            _scatter_few(&weights[1], 1, self.by_square, 1, 0, &pack.buses[1], True)
            values[0] = (weights[2] * turn[COSINE] - weights[3] * turn[SINE]) * turn[PER_RATIO]
            values[1] = (weights[2] * turn[SINE] + weights[3] * turn[COSINE]) * turn[PER_RATIO]
            values[2] = -values[1]
            values[3] = values[0]
            _scatter(values, out, 4, 3 * self.buses, &pack.branch, False)

    cdef void _plain_polar_hessians(self, const double[::1] y, double[::1] out) noexcept nogil:
        cdef Py_ssize_t k
        cdef int side
        cdef Vector[4] weights, values
        cdef Pack pack
        cdef Sum total
        for k in range(0, self.plain, 4):
            self._next_plain(k, &pack)
            self._load_products(&pack)
            self._plain_weights(&pack, y, weights)
            term_sum(weights, pack.w, &total)
            for side in range(2):
                values[G_LOG] = 2 * total.own[side] + total.across
                values[H_ANGLE] = -total.across
                values[H_MIXED] = (1 - 2 * side) * total.turning
                values[H_LOG] = 4 * total.own[side] + total.across
                _scatter(values, self.sums, 4, 0, &pack.buses[side], True)
            chain_both(
                False, &pack.bus[0], &pack.bus[1], total.across, total.turning, -total.turning, total.across, values
            )
            _scatter(values, out, 4, 3 * self.buses, &pack.branch, False)

    cdef inline void _weigh_end(
        self, const Pack *pack, int side, const double[::1] y, bint current, Curvature *c
    ) noexcept nogil:
        cdef const End *end = &pack.end[side]
        cdef const Four *buses = &pack.buses[side]
        cdef Limit limit
        weigh_flows(end, side, _column(y, 2, 0, buses), _column(y, 2, 1, buses), &c.flows)
        if self.limits:
            end_limit(end, &pack.bus[side], side, pack.rating, self.reactive, current, &limit)
            weigh_limit(
                end, &limit, side,
                vector_of(
                    self._price(y, pack.branch.at[0], side), self._price(y, pack.branch.at[1], side),
                    self._price(y, pack.branch.at[2], side), self._price(y, pack.branch.at[3], side),
                ),
                self.reactive, current, c,
            )

    cdef inline double _price(self, const double[::1] y, int branch, int side) noexcept nogil:
        cdef int limit = self.limit_of[branch]
        return y[self.first_limit_row + 2 * limit + side] if limit >= 0 else 0

    cdef inline void _curvature(self, const Pack *pack, const double[::1] y, bint current, Curvature *c) noexcept nogil:
        cdef Vector[4] weights
        cdef int i, j
        for i in range(4):
            weights[i] = splat(0)
            c.gradient[i] = splat(0)
            for j in range(i + 1):
                c.hessian[4 * i + j] = splat(0)
        if self.has_terms:
            _gather(self.term_sums, 4, 0, &pack.branch, weights)
        term_sum(weights, pack.w, &c.flows)
        self._weigh_end(pack, 0, y, current, c)
        self._weigh_end(pack, 1, y, current, c)
        finish_curvature(c)

    cdef inline void _branch_hessians(self, const double[::1] y, double[::1] out, bint current) noexcept nogil:
        cdef Py_ssize_t k
        cdef Vector[4] values
        cdef Pack pack
        cdef Four four
        cdef Curvature c
        for k in range(self.plain, self.branches, 4):
            self._load_listed(self.listed, k, &four, &pack)
            self._curvature(&pack, y, current, &c)
            see_from_bus(&pack.tapped, &c)
            self._add_to_buses(&pack.buses[0], 1, LN_F, &c)
            self._add_to_buses(&pack.buses[1], -1, LN_T, &c)
            chain_both(
                self.rectangular, &pack.bus[0], &pack.bus[1],
                -c.hessian[4 * DELTA + DELTA], c.hessian[4 * LN_T + DELTA],
                -c.hessian[4 * LN_F + DELTA], c.hessian[4 * LN_T + LN_F], values,
            )
            _scatter(values, out, 4, 3 * self.buses, &pack.branch, False)

    cdef inline void _add_to_buses(self, const Four *buses, double sign, int log, const Curvature *c) noexcept nogil:
        cdef Vector[4] values
        values[G_LOG] = c.gradient[log]
        values[H_ANGLE] = c.hessian[4 * DELTA + DELTA]
        values[H_MIXED] = sign * c.hessian[4 * log + DELTA]
        values[H_LOG] = c.hessian[4 * log + log]
        _scatter(values, self.sums, 4, 0, buses, True)
        if self.rectangular:
            values[0] = sign * c.gradient[DELTA]
            _scatter_few(values, 1, self.by_angle, 1, 0, buses, True)

    cdef void _bus_hessians(self, double[::1] out) noexcept nogil:
        cdef Py_ssize_t k
        cdef Vector[4] sums, block
        cdef Vector even, odd, by_angle, flat
        cdef Four four
        cdef Bus bus
        for k in range(0, self.buses, 4):
            _next(k, self.buses, &four)
            self._load_buses(&four, &bus)
            _gather(self.sums, 4, 0, &four, sums)
            chain_both(self.rectangular, &bus, &bus, sums[H_ANGLE], sums[H_MIXED], sums[H_MIXED], sums[H_LOG], block)
            if self.rectangular:  # the curvature of θ and ln V themselves
                by_angle = _column(self.by_angle, 1, 0, &four)
                even = bus.alpha * bus.alpha - bus.beta * bus.beta
                odd = 2 * bus.alpha * bus.beta
                flat = 2 * _column(self.by_square, 1, 0, &four)
                block[0] += flat + sums[G_LOG] * even - by_angle * odd
                block[1] -= sums[G_LOG] * odd + by_angle * even
                block[2] = block[3] + flat - sums[G_LOG] * even + by_angle * odd
            else:
                block[2] = block[3] - sums[G_LOG] * bus.alpha * bus.alpha
            _scatter_few(block, 3, out, 3, 0, &four, False)

    cdef void _control_hessians(self, const double[::1] y, double[::1] out, Py_ssize_t start) noexcept nogil:
        cdef Py_ssize_t k
        cdef int i
        cdef Vector[2] per_control
        cdef Vector[4] by_ratio, by_shift
        cdef Vector[11] values
        cdef Vector share
        cdef Pack pack
        cdef Four four, buses
        cdef Bus bus
        cdef Curvature c
        for k in range(0, self.controlled.shape[0], 4):
            self._load_listed(self.controlled, k, &four, &pack)
            self._load_controls(&pack, per_control)
            self._curvature(&pack, y, self.current, &c)
            share = vector_of(
                self._ratio_share(y, four.at[0]), self._ratio_share(y, four.at[1]),
                self._ratio_share(y, four.at[2]), self._ratio_share(y, four.at[3]),
            )
            c.gradient[TAU] += share
            c.hessian[4 * <int>TAU + <int>TAU] += share
            for i in range(4):
                by_ratio[i] = c.hessian[4 * <int>TAU + i] - c.hessian[4 * max(i, <int>LN_F) + min(i, <int>LN_F)]
                by_shift[i] = -c.hessian[4 * i + DELTA]
            chain_branch(self.rectangular, pack.bus, &pack.tapped, by_ratio, per_control[0], values)
            chain_branch(self.rectangular, pack.bus, &pack.tapped, by_shift, per_control[1], &values[4])
            chain_controls(per_control, by_ratio, per_control[0], &values[8])
            values[8] += (c.gradient[TAU] - c.gradient[LN_F]) * per_control[0] * per_control[0]
            values[10] = -by_shift[DELTA] * per_control[1]
            _scatter_few(values, 11, out, 11, start, &four, False)
        for k in range(0, self.switched_bus.shape[0], 4):
            _next(k, self.switched_bus.shape[0], &four)
            _look_up(self.switched_bus, &four, &buses)
            self._load_buses(&buses, &bus)
            chain(self.rectangular, &bus, splat(0), -2 * _column(y, 2, 1, &buses) * bus.square, values)
            _scatter_few(values, 2, out, 2, start + 11 * self.controlled.shape[0], &four, False)
