"""The phases of an iteration, one call each. None holds the GIL, allocates, or touches an idle row.

v = (x, c) are the values of the unknowns and w = (bound multipliers, y) their multipliers. Pair k has

    sign Δv + r + δ Δz = Δs,   r = sign (v - limit) - s,   δ = ROW_SOFTNESS on rows and 0 on variables
    a Δs + b Δz = target       (a, b) = (z, s) for an interior method, (ψs, ψz) for an NCP function ψ

so that Δz = q - σ sign Δv with σ = a / (b + δa) and q = (target - a r) / (b + δa). Summed over an unknown's
pairs, Δw = Σ Δv - ρ: a variable adds Σ to its diagonal, and a row reads J Δx - Δy / Σ = ρ / Σ.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from opfcore.kkt.reduction cimport Reduction
from opfcore.linear.block_ldl cimport BlockLDL

import numpy as np

from opfcore.kkt.layout import ACCURACY, REFINEMENTS
from opfcore.pairs.bounds import FIXED, ROW_SOFTNESS

cdef extern from "always_inline.h":
    pass

cdef extern from "vector.h" nogil:
    ctypedef double Vector  # as in branch_math.pxi
    Vector splat(double value)
    double lane_of(Vector values, int lane)
    Vector load(const double *values)
    void store(double *to, Vector values)
    Vector if_above(Vector a, Vector b, Vector yes, Vector no)
    bint any_negative(Vector values)

include "../memory.pxi"
include "../parts.pxi"
include "vectors.pxi"

# Accuracy is lost gradually. After a solve this far within it, those with the next few factors go unchecked.
cdef double FAR_WITHIN = 1e-4
cdef int UNCHECKED = 2


cdef inline double _worse(double worst, double value) noexcept nogil:
    """The maximum, which a NaN sticks to."""
    return value if value > worst or value != value else worst


@cython.final
cdef class Newton:
    cdef readonly int count  # of the live pairs
    cdef readonly object residual  # minus the dual and the equalities' residuals
    cdef readonly object idle_rows  # a mask, or None
    cdef readonly object slots  # where each unknown is in a step's solution
    cdef object bounds, solver, slack_residuals, jacobian_values
    cdef Memory memory
    cdef Reduction reduction
    cdef BlockLDL block_solver  # the solver again, if it can be called without the GIL
    cdef int n, m, threads, refinements
    cdef double held, softness, accuracy
    cdef bint is_accurate, is_loaded
    cdef int unchecked
    # All the pairs, as in Bounds.
    cdef int pairs, variable_pairs, fixed_count, equality_count
    cdef const int *every_unknown
    cdef const double *every_sign
    cdef const double *every_limit
    cdef const int *fixed
    cdef const int *equalities
    cdef const double *level
    # Of each live pair.
    cdef int *unknown
    cdef int *slot
    cdef double *sign
    cdef double *limit
    cdef double *r
    cdef double *sigma
    cdef double *inverse  # 1 / (b + δa)
    cdef double *pull  # sign for a variable, sign / Σ for a row
    cdef const double *loaded_r  # of the right-hand side that is loaded
    cdef double *row_side  # of the pair's row, in the solve at hand
    cdef int *crossing
    # Of each unknown, or slot.
    cdef double *newton
    cdef double *diagonal_values
    cdef double *loaded  # by slot
    cdef double *missed
    cdef double *correction
    cdef double *fixed_gradient
    cdef const double *jacobian
    # Lazy rows: those still idle, the limits of all unknowns, and the shares of their spread.
    cdef char *idle
    cdef int idle_count
    cdef int *idle_list
    cdef const double *lower
    cdef const double *upper
    cdef const double *spread
    cdef object lazy_arrays
    cdef double near, urgent, least_slack
    cdef void *point_at_hand  # for the threads
    cdef void *step_at_hand
    cdef double[MOST_PARTS] primal_room, dual_room

    def __init__(self, kkt, bounds):
        self.reduction, self.solver, self.threads, self.bounds = kkt.reduction, kkt.solver, kkt.threads, bounds
        self.block_solver = self.solver if isinstance(self.solver, BlockLDL) else None
        self.n, self.m, self.slots = self.reduction.n, self.reduction.m, self.reduction.slots
        if (bounds.n, bounds.size) != (self.n, self.n + self.m):
            raise ValueError("the bounds do not fit the KKT system")
        self.held, self.softness, self.accuracy, self.refinements = FIXED, ROW_SOFTNESS, ACCURACY, REFINEMENTS
        self.pairs, self.variable_pairs = len(bounds.unknown), bounds.first_row_pair
        self.fixed_count, self.equality_count = len(bounds.fixed), len(bounds.equalities)
        self.every_unknown, self.fixed = ints_of(bounds.unknown), ints_of(bounds.fixed)
        self.every_sign, self.every_limit = floats_of(bounds.sign, self.pairs), floats_of(bounds.limit, self.pairs)
        self.equalities, self.level = ints_of(bounds.equalities), floats_of(bounds.level, self.equality_count)

        cdef Py_ssize_t pairs = self.pairs, size = self.n + self.m, slots = self.reduction.slot_count
        cdef Memory memory = Memory()
        self.memory, self.residual, self.slack_residuals = memory, np.zeros(size), np.zeros(pairs)
        self.newton, self.r = floats_of(self.residual, size), floats_of(self.slack_residuals, pairs)
        self.unknown, self.slot, self.crossing = memory.ints(pairs), memory.ints(pairs), memory.ints(pairs)
        self.sign, self.limit, self.sigma = memory.floats(pairs), memory.floats(pairs), memory.floats(pairs)
        self.inverse, self.pull, self.row_side = memory.floats(pairs), memory.floats(pairs), memory.floats(pairs)
        self.diagonal_values, self.fixed_gradient = memory.floats(size), memory.floats(self.fixed_count)
        self.loaded = <double *>memory.zeros(slots * sizeof(double))
        self.missed, self.correction = memory.floats(slots), memory.floats(slots)
        self._list_pairs()

    @property
    def slack_residual(self):
        return self.slack_residuals[:self.count]

    def new_point(self):
        return Point(self)

    def new_step(self):
        return Step(self)

    cdef void _list_pairs(self) noexcept nogil:
        cdef int k, u, count = 0
        for k in range(self.pairs):
            u = self.every_unknown[k]
            if u < self.n or not (self.idle and self.idle[u - self.n]):
                self.unknown[count], self.slot[count] = u, self.reduction.slot[u]
                self.sign[count], self.limit[count] = self.every_sign[k], self.every_limit[k]
                self.pull[count], count = self.every_sign[k], count + 1
        self.count = count
        self.reduction.set_idle(self.idle)

    # Rows that seldom bind are idle until they first come near a limit.

    def leave_out(self, Point point, const int[::1] rows, lower, upper, spread, shares):
        """Those of `rows` that are far from their limits become idle. See lazy.py for the `shares`."""
        cdef int k, u, size = self.n + self.m, count = 0
        self.near, self.urgent, self.least_slack = shares
        self.lazy_arrays, self.idle_rows = (lower, upper, spread), np.zeros(self.m, dtype=bool)
        self.lower, self.upper, self.spread = floats_of(lower, size), floats_of(upper, size), floats_of(spread, size)
        cdef unsigned char[::1] mask = self.idle_rows
        self.idle, self.idle_count = <char *>&mask[0], 0
        if not self.idle_list:
            self.idle_list = self.memory.ints(self.m)
        with nogil:
            for k in range(rows.shape[0]):
                u = self.n + rows[k]
                if self._is_inside(point.v, u, self.near) and not self.idle[rows[k]]:
                    self.idle[rows[k]], self.idle_list[self.idle_count], point.w[u] = True, u, 0
                    self.idle_count += 1
            for k in range(self.count):
                u = self.unknown[k]
                if u < self.n or not self.idle[u - self.n]:
                    point.slack[count], point.price[count] = point.slack[k], point.price[k]
                    count += 1
            self._list_pairs()

    cdef inline bint _is_inside(self, const double *v, int u, double share) noexcept nogil:
        return self.lower[u] + share * self.spread[u] < v[u] < self.upper[u] - share * self.spread[u]

    def admit(self, Point point):
        """If an idle row is urgently near a limit, take in all that are near. Returns whether it did."""
        cdef int k, u, count = 0
        cdef bint is_urgent = False
        cdef double gap = 0
        with nogil:
            for k in range(self.idle_count):
                is_urgent |= not self._is_inside(point.v, self.idle_list[k], self.urgent)
            if is_urgent:
                for k in range(self.idle_count):
                    u = self.idle_list[k]
                    self.idle[u - self.n] = self._is_inside(point.v, u, self.near)
                    self.idle_list[count] = u
                    count += self.idle[u - self.n]
                for k in range(self.count):
                    gap += point.slack[k] * point.price[k]
                self.idle_count = count
                self._take_in(point, gap / max(self.count, 1))
        return is_urgent

    def admit_all(self, Point point):
        """The pairs that were still idle get no multiplier."""
        self.idle, self.idle_count, self.idle_rows = NULL, 0, None
        with nogil:
            self._take_in(point, 0)

    cdef void _take_in(self, Point point, double mu) noexcept nogil:
        """Make room in the point for the pairs that are no longer idle, each with s z = μ."""
        cdef int old = self.count - 1, count = 0, k, u
        for k in range(self.pairs):
            u = self.every_unknown[k]
            count += u < self.n or not (self.idle and self.idle[u - self.n])
        for k in range(self.pairs - 1, self.variable_pairs - 1, -1):
            u = self.every_unknown[k]
            if self.idle and self.idle[u - self.n]:
                continue
            count -= 1
            if old >= 0 and self.unknown[old] == u:
                point.slack[count], point.price[count] = point.slack[old], point.price[old]
                old -= 1
            else:
                point.slack[count] = max(
                    self.every_sign[k] * (point.v[u] - self.every_limit[k]), self.least_slack * self.spread[u]
                )
                point.price[count] = mu / point.slack[count]
        self._list_pairs()

    # The phases.

    def linearise(self, Point point, gradient, jacobian, residual=None, slack_residual=None):
        """Set the residuals, or else the arrays given, and the point's multipliers that follow from z.

        Returns the largest violation and dual residual, Σ|s z|, ‖x‖, ‖w‖ and the largest multiplier.
        """
        cdef const double *g = floats_of(gradient, self.n)
        cdef double *newton = self.newton if residual is None else floats_of(residual, self.n + self.m)
        cdef double *r = self.r if residual is None else floats_of(slack_residual, self.count)
        cdef const double *v = point.v
        cdef const double *s = point.slack
        cdef const double *z = point.price
        cdef double *w = point.w
        cdef double violation = 0, dual = 0, gap = 0, x_size = 0, w_size = 0, largest = 0, margin
        cdef int k, u
        self.jacobian, self.jacobian_values = floats_of(jacobian, self.reduction.jacobian_size), jacobian
        with nogil:
            for k in range(self.count):
                w[self.unknown[k]] = 0
            for k in range(self.count):
                u = self.unknown[k]
                w[u] -= self.sign[k] * z[k]
                margin = self.sign[k] * (v[u] - self.limit[k])
                r[k] = margin - s[k]
                violation = _worse(violation, -margin)
                gap += fabs(s[k] * z[k])
            for k in range(self.equality_count):
                u = self.equalities[k]
                newton[u] = self.level[k] - v[u]
                violation = _worse(violation, fabs(newton[u]))
            memcpy(newton, g, self.n * sizeof(double))
            self.reduction.add_transposed(self.jacobian, w, newton)
            for k in range(self.fixed_count):
                u = self.fixed[k]
                self.fixed_gradient[k], newton[u] = newton[u], -w[u]
            for u in range(self.n):
                newton[u] = -newton[u] - w[u]
                dual, largest = _worse(dual, fabs(newton[u])), max(largest, fabs(w[u]))
                x_size, w_size = x_size + v[u] * v[u], w_size + w[u] * w[u]
            for k in range(self.reduction.live_rows):
                u = self.reduction.live_row[k]
                w_size, largest = w_size + w[u] * w[u], max(largest, fabs(w[u]))
        self.is_loaded = False
        return violation, dual, gap, sqrt(x_size), sqrt(w_size), largest

    def settle_fixed(self, Point point):
        """Give each fixed variable the multiplier that balances its gradient at the last `linearise`."""
        cdef int k
        for k in range(self.fixed_count):
            point.w[self.fixed[k]] = -self.fixed_gradient[k]

    cdef void _set_diagonal(self, const double *a, const double *b, double dual_shift) noexcept nogil:
        cdef double *out = self.diagonal_values
        cdef int k, u
        self.reduction.list_live()
        memset(out, 0, self.n * sizeof(double))
        for k in range(self.reduction.live_rows):
            out[self.reduction.live_row[k]] = 1 / self.held
        for k in range(self.variable_pairs):
            self.inverse[k] = 1 / b[k]
        for k in range(self.variable_pairs, self.count):
            self.inverse[k] = 1 / (b[k] + self.softness * a[k])
        for k in range(self.count):
            self.sigma[k] = a[k] * self.inverse[k]
        for k in range(self.count):
            out[self.unknown[k]] += self.sigma[k]
        for k in range(self.reduction.live_rows):
            u = self.reduction.live_row[k]
            out[u] = -1 / out[u]
        for k in range(self.variable_pairs, self.count):
            self.pull[k] = -self.sign[k] * out[self.unknown[k]]
        for k in range(self.fixed_count):
            out[self.fixed[k]] = self.held
        for k in range(self.equality_count):
            out[self.equalities[k]] = -dual_shift

    def diagonal(self, a, b, double dual_shift):
        """A copy of the KKT diagonal for these slopes. It spoils the last factorisation."""
        cdef double[::1] out = np.empty(self.n + self.m)
        self._set_diagonal(floats_of(a, self.count), floats_of(b, self.count), dual_shift)
        memcpy(&out[0], self.diagonal_values, out.shape[0] * sizeof(double))
        return np.asarray(out)

    def factor(self, Point point, hessian, slopes, double dual_shift, double shift, weights):
        """With the Jacobian of the last `linearise`. Returns the numbers of negative and of zero eigenvalues.

        `slopes` is (a, b), or None for (z, s). The Hessian gets `shift` times `weights`, or evenly for None.
        """
        cdef const double *a = point.price if slopes is None else floats_of(slopes[0], self.count)
        cdef const double *b = point.slack if slopes is None else floats_of(slopes[1], self.count)
        cdef const double *h = floats_of(hessian, self.reduction.hessian_size)
        cdef const double *weight = NULL if weights is None else floats_of(weights, self.n)
        cdef int u, loose_negative, negative = 0, zero = 0
        if self.jacobian_values is None:
            raise ValueError("there is no point to factorise at")
        with nogil:
            self._set_diagonal(a, b, dual_shift)
            for u in range(self.n if shift else 0):
                self.diagonal_values[u] += shift * weight[u] if weight else shift
            loose_negative = self.reduction.fill(h, self.jacobian, self.diagonal_values)
            if self.block_solver is not None:
                self.block_solver.factor_at(self.reduction.work + self.reduction.base, &negative, &zero)
        if self.block_solver is None:
            negative, zero = self.solver.factor(self.reduction.values)
        self.is_accurate, self.is_loaded = self.unchecked > 0, False
        self.unchecked -= self.is_accurate
        return loose_negative + negative, zero

    cdef void _load(self, const double *newton, const double *r) noexcept nogil:
        """What all solves for these residuals share."""
        cdef const int *slot = self.reduction.slot
        cdef int k
        for k in range(self.n):
            self.loaded[slot[k]] = newton[k]
        for k in range(self.reduction.live_rows):
            self.loaded[slot[self.reduction.live_row[k]]] = newton[self.reduction.live_row[k]]
        self.loaded_r = r

    cdef inline void _load_own(self) noexcept nogil:
        if not self.is_loaded:
            self._load(self.newton, self.r)
            self.is_loaded = True

    def solve(self, Point point, Step step, bint refine=True, residual=None, slack_residual=None):
        """The step for its `target`, and for the point's own residuals unless others are given."""
        cdef const double *newton = NULL if residual is None else floats_of(residual, self.n + self.m)
        cdef const double *r = NULL if residual is None else floats_of(slack_residual, self.count)
        with nogil:
            if newton:
                self._load(newton, r)
                self.is_loaded = False
            else:
                self._load_own()
            self._solve(point, step, refine, step.overshoot)

    def solve_barrier(self, Point point, Step step, double mu, Step known=None, double weight=0, bint refine=True):
        """For the target μ - s z, less Mehrotra's second-order term of a known step with this weight."""
        cdef const double *s = point.slack
        cdef const double *z = point.price
        cdef int k
        with nogil:
            if weight and known is not None:
                for k in range(self.count):
                    step.aim[k] = mu - s[k] * z[k] - weight * known.slack[k] * known.price[k]
            else:
                for k in range(self.count):
                    step.aim[k] = mu - s[k] * z[k]
            self._load_own()
            self._solve(point, step, refine, step.overshoot)

    def solve_centrality(self, Point point, Step step, Step known, double primal, double dual, double low, double high):
        """Gondzio: add to a known step's target what moves its products at these lengths into [low, high]."""
        cdef double product, inside
        cdef int k
        with nogil:
            for k in range(self.count):
                product = (point.slack[k] + primal * known.slack[k]) * (point.price[k] + dual * known.price[k])
                inside = product if product > low else low
                inside = inside if inside < high else high
                inside -= product
                step.aim[k] = known.aim[k] + (inside if inside > -high else -high)
            self._load_own()
            self._solve(point, step, True, step.overshoot)

    def solve_equalities(self, Point point, Step step):
        """The step that only mends the equalities at this point, with the last factorisation."""
        cdef int k
        with nogil:
            memset(self.loaded, 0, self.reduction.slot_count * sizeof(double))
            for k in range(self.equality_count):
                self.loaded[self.reduction.slot[self.equalities[k]]] = self.level[k] - point.v[self.equalities[k]]
            for k in range(self.count):
                step.aim[k] = 0
            self.loaded_r, self.is_loaded = step.aim, False
            self._solve(point, step, True, 0)

    cdef int _solve(self, Point point, Step step, bint refine, double overshoot) except -1 nogil:
        cdef double *right = self.reduction.right
        cdef double *q = step.price
        cdef const double *aim = step.aim
        cdef const double *inverse = self.inverse
        cdef const double *sigma = self.sigma
        cdef const double *pull = self.pull
        cdef const double *r = self.loaded_r
        cdef const int *slot = self.slot
        cdef int k, e, loose = self.reduction.loose, parts = part_count(self.count)
        for k in range(self.reduction.live_loose):
            e = self.reduction.eliminated[k]
            right[e], right[e + 1] = self.loaded[e], self.loaded[e + 1]  # one more does no harm, and covers twins
        memcpy(right + loose, self.loaded + loose, (self.reduction.slot_count - loose) * sizeof(double))
        for k in range(self.count):
            q[k] = aim[k] * inverse[k] - sigma[k] * r[k]
            right[slot[k]] += pull[k] * q[k]
        for k in range(self.variable_pairs, self.count):
            self.row_side[k] = self.sign[k] * right[self.slot[k]]
        self.reduction.forward()
        self._solve_blocks(right + loose, step.v + loose)
        if refine and not self.is_accurate:
            self._refine(step.v + loose)
        self.reduction.backward(step.v)
        for k in range(self.fixed_count):
            step.v[self.reduction.slot[self.fixed[k]]] = 0
        self.point_at_hand, self.step_at_hand = <void *>point, <void *>step
        run_tasks(_recover_task, <void *>self, parts, self.threads)
        step.primal_room = step.dual_room = INFINITY
        for k in range(parts):
            step.primal_room = min(step.primal_room, self.primal_room[k])
            step.dual_room = min(step.dual_room, self.dual_room[k])
        if overshoot and step.primal_room < 1:
            step.primal_room = self._reach(point.slack, step.slack, overshoot * self.count)
        if overshoot and step.dual_room < 1:
            step.dual_room = self._reach(point.price, step.price, overshoot * self.count)
        return 0

    cdef double _reach(self, const double *values, const double *change, double allowed) noexcept nogil:
        """The length at which Σ max(0, -new / old) is `allowed`, or infinity if that is beyond 1.

        The sum is convex and piecewise linear in the length, so Newton's method from 1 ends exactly.
        """
        cdef int *crossing = self.crossing
        cdef double *fall = self.row_side  # which is done with
        cdef double length = 1, total = 0
        cdef int k, j, count = 0, before
        for k in range(0, self.count, 4):  # the arrays end with padding
            if any_negative(load(values + k) + load(change + k)):
                for j in range(k, min(k + 4, self.count)):
                    crossing[count] = j
                    count += values[j] + change[j] < 0
        for k in range(count):
            fall[k] = -change[crossing[k]] / values[crossing[k]]
            total += fall[k]
        if total - count <= allowed:
            return INFINITY
        while True:
            length, before, count, total = (allowed + count) / total, count, 0, 0
            for k in range(before):
                if length * fall[k] > 1:
                    fall[count], total, count = fall[k], total + fall[k], count + 1
            if count == before or not count:
                return length

    cdef int _solve_blocks(self, const double *rhs, double *solution) except -1 nogil:
        cdef int size = self.reduction.slot_count - self.reduction.loose
        if self.block_solver is not None:
            self.block_solver.solve_at(rhs, solution)
        else:
            with gil:
                self.solver.solve(np.asarray(<double[:size]><double *>rhs), np.asarray(<double[:size]>solution))
        return 0

    cdef int _refine(self, double *x) except -1 nogil:
        """As KKTSystem does."""
        cdef double previous, error = self.reduction.error_of(x, self.missed)
        cdef int i, size = self.reduction.slot_count - self.reduction.loose
        self.is_accurate = error <= self.accuracy
        self.unchecked = UNCHECKED if error <= FAR_WITHIN * self.accuracy else 0
        for _ in range(self.refinements):
            if not self.accuracy < error < INFINITY:
                break
            self._solve_blocks(self.missed, self.correction)
            for i in range(size):
                x[i] += self.correction[i]
            previous, error = error, self.reduction.error_of(x, self.missed)
            for i in range(0 if error < previous else size):
                x[i] -= self.correction[i]
            if not error < 0.5 * previous:
                break
        return 0

    cdef void _recover(self, int part) noexcept nogil:
        """Δs and Δz from (Δx, Δy), and the lengths at which some s, and some z, reaches zero."""
        cdef const double *solution = (<Step>self.step_at_hand).v
        cdef double *change = (<Step>self.step_at_hand).slack
        cdef int k, parts = part_count(self.count)
        cdef int first = cut(self.count, part, parts), end = cut(self.count, part + 1, parts)
        cdef int rows = min(max(self.variable_pairs, first), end)
        cdef Vector[2] steepest
        for k in range(first, rows):
            change[k] = self.pull[k] * solution[self.slot[k]]
        for k in range(rows, end):
            change[k] = self.pull[k] * solution[self.slot[k]] + self.row_side[k]
        steepest[0] = splat(0)
        steepest[1] = splat(0)
        self._finish(first, rows, 0, steepest)
        self._finish(rows, end, self.softness, steepest)
        self.primal_room[part], self.dual_room[part] = _room(&steepest[0]), _room(&steepest[1])

    cdef inline void _finish(self, int first, int end, double softness, Vector *steepest) noexcept nogil:
        """From the change of each margin in ds, and q in dz. Notes the least Δs / s and Δz / z."""
        cdef const double *s = (<Point>self.point_at_hand).slack
        cdef const double *z = (<Point>self.point_at_hand).price
        cdef double *ds = (<Step>self.step_at_hand).slack
        cdef double *dz = (<Step>self.step_at_hand).price
        cdef const double *sigma = self.sigma
        cdef const double *r = self.loaded_r
        cdef Vector slack, price, primal = steepest[0], dual = steepest[1]
        cdef int k, tail = end - (end - first) % 4
        for k in range(first, tail, 4):
            price = load(dz + k) - load(sigma + k) * load(ds + k)
            slack = load(ds + k) + load(r + k) + softness * price
            store(ds + k, slack)
            store(dz + k, price)
            primal = _least(primal, slack / load(s + k))
            dual = _least(dual, price / load(z + k))
        for k in range(tail, end):
            dz[k] -= sigma[k] * ds[k]
            ds[k] += r[k] + softness * dz[k]
            primal = _least(primal, splat(ds[k] / s[k]))
            dual = _least(dual, splat(dz[k] / z[k]))
        steepest[0] = primal
        steepest[1] = dual

    def gap_after(self, Point point, Step step, double primal, double dual):
        """Σ|s z| after steps of these lengths."""
        cdef double[4] total = [0, 0, 0, 0]
        cdef int k, i
        with nogil:
            for k in range(0, self.count - 3, 4):
                for i in range(4):
                    total[i] += _product_after(point, step, primal, dual, k + i)
            for k in range(self.count - self.count % 4, self.count):
                total[0] += _product_after(point, step, primal, dual, k)
        return (total[0] + total[1]) + (total[2] + total[3])

    def move(self, Point origin, Step step, double primal, double dual, Point point):
        """Set the variables, the pairs and the equalities' multipliers of `point`, which may be the origin."""
        cdef const int *slot = self.reduction.slot
        cdef int k, u
        with nogil:
            for u in range(self.n):
                point.v[u] = origin.v[u] + primal * step.v[slot[u]]
            for k in range(self.equality_count):
                u = self.equalities[k]
                point.w[u] = origin.w[u] + dual * step.v[slot[u]]
            for k in range(self.count):
                point.slack[k] = origin.slack[k] + primal * step.slack[k]
            for k in range(self.count):
                point.price[k] = origin.price[k] + dual * step.price[k]

    def imbalance(self, Point point):
        """The largest miss of an equality."""
        cdef double worst = 0
        cdef int k
        with nogil:
            for k in range(self.equality_count):
                worst = _worse(worst, fabs(point.v[self.equalities[k]] - self.level[k]))
        return worst

    def recentre(self, Point point, double share):
        """Raise each product s z to this share of the mean, by the one of the two that the step cut more.

        That takes back what has crossed zero. The next step mends the residuals that it leaves.
        """
        cdef double *s = point.slack
        cdef double *z = point.price
        cdef double least
        cdef Vector total = splat(0), products
        cdef int k, j, count = 0
        with nogil:
            for k in range(0, self.count - 3, 4):
                products = load(s + k) * load(z + k)
                total += if_above(products, splat(0), products, splat(0))
            least = (lane_of(total, 0) + lane_of(total, 1)) + (lane_of(total, 2) + lane_of(total, 3))
            for k in range(self.count - self.count % 4, self.count):
                least += max(s[k] * z[k], 0)
            least *= share / max(self.count, 1)
            for k in range(self.count):
                self.crossing[count] = k
                count += (s[k] * z[k] < least) | (s[k] < 0)
            for j in range(count):
                k = self.crossing[j]
                if s[k] * self.sigma[k] < z[k]:
                    z[k] = max(z[k], sqrt(least * self.sigma[k]))
                    s[k] = least / z[k]
                else:
                    s[k] = max(s[k], sqrt(least / self.sigma[k]))
                    z[k] = least / s[k]

    def loosen(self, Point point):
        """Give each row's slack its true margin, where that is more than half the slack."""
        cdef double margin
        cdef int k
        with nogil:
            for k in range(self.variable_pairs, self.count):
                margin = self.sign[k] * (point.v[self.unknown[k]] - self.limit[k])
                point.slack[k] = margin if margin > 0.5 * point.slack[k] else point.slack[k]


cdef inline Vector _least(Vector least, Vector values) noexcept nogil:
    return if_above(least, values, values, least)


cdef inline double _room(const Vector *steepest) noexcept nogil:
    cdef double least = 0
    cdef int lane
    for lane in range(4):
        least = min(least, lane_of(steepest[0], lane))
    return -1 / least if least < 0 else INFINITY


cdef inline double _product_after(Point point, Step step, double primal, double dual, int k) noexcept nogil:
    return fabs((point.slack[k] + primal * step.slack[k]) * (point.price[k] + dual * step.price[k]))


cdef int _recover_task(void *newton, int part, int thread) noexcept nogil:
    (<Newton>newton)._recover(part)
    return 0
