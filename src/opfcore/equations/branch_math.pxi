# The arithmetic of power.pyx, on four branches at once: one in each lane of a Vector.
#
# A branch sees only  δ = θf - θt - shift,  a = ln Vf - ln ratio  and  b = ln Vt.  Its flows are
#
#     Sf = F + A,   F ~ exp(2a),   A ~ exp(a + b + jδ)
#     St = T + B,   T ~ exp(2b),   B ~ exp(a + b - jδ)
#
# so every derivative in (δ, a, b) is a sum of these same four parts. A current limit also sees τ = ln ratio.
# The chain rule through each bus's (θ, ln V) then gives either coordinate system, taps and shifts. Behind a free
# tap a = ln u for a variable u, and the from bus moves τ = ln Vf - ln u alone.

cdef extern from "always_inline.h":
    pass

cdef extern from "vector.h" nogil:
    ctypedef double Vector  # Cython takes it for a number, and C does the arithmetic lane by lane
    Vector vector_of(double a, double b, double c, double d)
    Vector splat(double value)
    double lane_of(Vector values, int lane)
    Vector load(const double *values)
    void store(double *to, Vector values)
    Vector if_above(Vector a, Vector b, Vector yes, Vector no)
    Vector square_root(Vector values)
    void sine_and_cosine(Vector angle, Vector *sine, Vector *cosine)
    void transpose(Vector *to, const Vector *rows)

cdef enum:  # a branch's own coordinates
    DELTA, LN_F, LN_T, TAU

cdef struct Bus:
    Vector e, f, square
    Vector alpha, beta  # the chain rule's factors: e/V² and f/V², or 1/V

cdef struct End:
    Vector own_p, own_q, across_p, across_q  # F and A, or T and B
    Vector p, q
    Vector[4] dp, dq

cdef struct Limit:
    Vector square, per_volt  # the squared flow, and 1/V² for a current
    Vector[4] gradient       # of the squared flow
    Vector value, slope, bend  # the row, and its derivatives in the squared flow

cdef struct Sum:  # of flows with any weights
    Vector[2] own
    Vector across, turning  # the latter is ∂across/∂δ

cdef struct Curvature:  # the Lagrangian's share in one branch
    Sum flows
    Vector[4] gradient
    Vector[16] hessian  # the lower triangle, by rows


cdef inline void end_flows(const Vector *y, const Vector *w, int side, End *end) noexcept nogil:
    """w is (|Vf'|², |Vt|², Re Vf'Vt*, Im Vf'Vt*), and y this end's four numbers in Grid.admittance."""
    cdef double sign = 1 - 2 * side
    cdef int own = 2 * side, across = 2 - 2 * side
    end.own_p = y[own] * w[side]
    end.own_q = y[own + 1] * w[side]
    end.across_p = y[across] * w[2] - y[across + 1] * (sign * w[3])
    end.across_q = y[across + 1] * w[2] + y[across] * (sign * w[3])
    end.p = end.own_p + end.across_p
    end.q = end.own_q + end.across_q
    end.dp[DELTA] = -sign * end.across_q
    end.dq[DELTA] = sign * end.across_p
    end.dp[<int>LN_F + side] = end.p + end.own_p
    end.dq[<int>LN_F + side] = end.q + end.own_q
    end.dp[<int>LN_T - side] = end.across_p
    end.dq[<int>LN_T - side] = end.across_q
    end.dp[TAU] = splat(0)
    end.dq[TAU] = splat(0)


cdef inline double log_slope(int side, int i) noexcept nogil:
    """The gradient of ln V² at the from (0) or the to (1) bus."""
    if side:
        return 2 if i == <int>LN_T else 0
    return 2 if i == <int>LN_F or i == <int>TAU else 0


cdef inline void end_limit(
    const End *end, const Bus *bus, int side, Vector rating, double reactive, bint current, Limit *limit
) noexcept nogil:
    """See Grid.limited. `reactive` is 0 where only active power counts, else 1."""
    cdef Vector q = reactive * end.q, rated = rating * rating, reach
    cdef int i
    limit.per_volt = splat(1)
    if current:
        limit.per_volt = splat(1) / bus.square
    limit.square = (end.p * end.p + q * q) * limit.per_volt
    for i in range(4):
        limit.gradient[i] = 2 * limit.per_volt * (end.p * end.dp[i] + q * end.dq[i])
        if current:
            limit.gradient[i] -= limit.square * log_slope(side, i)
    reach = if_above(limit.square, rated, square_root(limit.square), rating)
    limit.value = (limit.square - rated) / (reach + rating)
    limit.slope = splat(0.5) / reach
    limit.bend = if_above(limit.square, rated, -2 * limit.slope * limit.slope * limit.slope, splat(0))


cdef inline void term_sum(const Vector *weights, const Vector *w, Sum *total) noexcept nogil:
    total.own[0] = weights[0] * w[0]
    total.own[1] = weights[1] * w[1]
    total.across = weights[2] * w[2] + weights[3] * w[3]
    total.turning = weights[3] * w[2] - weights[2] * w[3]


cdef inline void sum_gradient(const Sum *total, Vector *g) noexcept nogil:
    g[DELTA] = total.turning
    g[LN_F] = 2 * total.own[0] + total.across
    g[LN_T] = 2 * total.own[1] + total.across
    g[TAU] = splat(0)


cdef inline void weigh_admittances(const Vector *y, int side, Vector on_p, Vector on_q, Vector *weights) noexcept nogil:
    """Add the weights on w, as in `end_flows`, that make up on_p P + on_q Q of this end."""
    cdef int own = 2 * side, across = 2 - 2 * side
    weights[side] += on_p * y[own] + on_q * y[own + 1]
    weights[2] += on_p * y[across] + on_q * y[across + 1]
    weights[3] += (1 - 2 * side) * (on_q * y[across] - on_p * y[across + 1])


cdef inline void weigh_flows(const End *end, int side, Vector on_p, Vector on_q, Sum *total) noexcept nogil:
    total.own[side] += on_p * end.own_p + on_q * end.own_q
    total.across += on_p * end.across_p + on_q * end.across_q
    total.turning += on_p * end.dp[DELTA] + on_q * end.dq[DELTA]


cdef inline void weigh_limit(
    const End *end, const Limit *limit, int side, Vector multiplier, double reactive, bint current, Curvature *c
) noexcept nogil:
    """A limit is a weight on its end's flows, plus products of first derivatives."""
    cdef Vector slope = multiplier * limit.slope, bend = multiplier * limit.bend
    cdef Vector on_p = 2 * slope * limit.per_volt, on_q = reactive * on_p
    cdef int i, j
    weigh_flows(end, side, on_p * end.p, on_q * end.q, &c.flows)
    for i in range(3):
        for j in range(i + 1):
            c.hessian[4 * i + j] += on_p * end.dp[i] * end.dp[j]
            c.hessian[4 * i + j] += on_q * end.dq[i] * end.dq[j]
            c.hessian[4 * i + j] += bend * limit.gradient[i] * limit.gradient[j]
    if current:
        for i in range(4):
            c.gradient[i] -= slope * limit.square * log_slope(side, i)
            c.hessian[4 * <int>TAU + i] += bend * limit.gradient[TAU] * limit.gradient[i]
            for j in range(i + 1):
                c.hessian[4 * i + j] -= slope * limit.gradient[i] * log_slope(side, j)
                c.hessian[4 * i + j] -= (
                    slope * log_slope(side, i) * (limit.gradient[j] + limit.square * log_slope(side, j))
                )


cdef inline void finish_curvature(Curvature *c) noexcept nogil:
    """Add the derivatives of the weighted flows."""
    cdef Vector[4] g
    cdef int i
    sum_gradient(&c.flows, g)
    for i in range(3):
        c.gradient[i] += g[i]
    c.hessian[4 * DELTA + DELTA] -= c.flows.across
    c.hessian[4 * LN_F + DELTA] += c.flows.turning
    c.hessian[4 * LN_T + DELTA] += c.flows.turning
    c.hessian[4 * LN_F + LN_F] += 4 * c.flows.own[0] + c.flows.across
    c.hessian[4 * LN_T + LN_F] += c.flows.across
    c.hessian[4 * LN_T + LN_T] += 4 * c.flows.own[1] + c.flows.across


cdef inline void chain(bint rectangular, const Bus *bus, Vector angle, Vector log, Vector *out) noexcept nogil:
    """From derivatives in (θ, ln V) to those in the bus's two variables."""
    if rectangular:
        out[0] = angle * bus.alpha + log * bus.beta
        out[1] = log * bus.alpha - angle * bus.beta
    else:
        out[0] = angle
        out[1] = log * bus.alpha


cdef inline void chain_both(
    bint rectangular, const Bus *row, const Bus *column, Vector a, Vector b, Vector c, Vector d, Vector *out
) noexcept nogil:
    """The same on both sides of the matrix [a b; c d], by rows."""
    cdef Vector[4] half
    chain(rectangular, row, a, c, half)
    chain(rectangular, row, b, d, &half[2])
    chain(rectangular, column, half[0], half[2], out)
    chain(rectangular, column, half[1], half[3], &out[2])


cdef inline Vector by_from_bus(const Vector *tapped, Vector by_a, Vector by_tau) noexcept nogil:
    """The derivative in ln Vf. `tapped` is above 0 where the tap is free, or null if none is."""
    return if_above(tapped[0], splat(0), by_tau, by_a) if tapped else by_a


cdef inline void see_from_bus(const Vector *tapped, Curvature *c) noexcept nogil:
    """Put the derivatives in ln Vf where those in a were."""
    c.gradient[LN_F] = by_from_bus(tapped, c.gradient[LN_F], c.gradient[TAU])
    c.hessian[4 * LN_F + DELTA] = by_from_bus(tapped, c.hessian[4 * LN_F + DELTA], c.hessian[4 * TAU + DELTA])
    c.hessian[4 * LN_F + LN_F] = by_from_bus(tapped, c.hessian[4 * LN_F + LN_F], c.hessian[4 * TAU + TAU])
    c.hessian[4 * LN_T + LN_F] = by_from_bus(tapped, c.hessian[4 * LN_T + LN_F], c.hessian[4 * TAU + LN_T])


cdef inline void chain_branch(
    bint rectangular, const Bus *ends, const Vector *tapped, const Vector *g, Vector scale, Vector *out
) noexcept nogil:
    chain(rectangular, &ends[0], scale * g[DELTA], scale * by_from_bus(tapped, g[LN_F], g[TAU]), out)
    chain(rectangular, &ends[1], -scale * g[DELTA], scale * g[LN_T], &out[2])


cdef inline void chain_controls(const Vector *per_control, const Vector *g, Vector scale, Vector *out) noexcept nogil:
    """per_control is ∂τ/∂u and ∂shift/∂variable."""
    out[0] = scale * (g[TAU] - g[LN_F]) * per_control[0]
    out[1] = -scale * g[DELTA] * per_control[1]
