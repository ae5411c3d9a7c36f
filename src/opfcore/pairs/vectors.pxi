# The vectors of newton.pyx. Each holds room for all pairs, and shows Python those that are live.

cdef enum:
    PADDING = 3  # so that the last pairs can be read four at a time


@cython.final
cdef class Point:
    cdef readonly object values, multipliers  # x, then c(x); of the variables' limits, then y
    cdef readonly object x, rows, y
    cdef public double f
    cdef Newton newton
    cdef object numbers
    cdef double *v
    cdef double *w
    cdef double *slack
    cdef double *price

    def __init__(self, Newton newton):
        cdef Py_ssize_t n = newton.n, size = n + newton.m
        self.newton, self.numbers, self.f = newton, np.zeros(2 * (size + newton.pairs) + PADDING), np.nan
        self.v = floats_of(self.numbers, len(self.numbers))
        self.w, self.slack, self.price = self.v + size, self.v + 2 * size, self.v + 2 * size + newton.pairs
        self.values, self.multipliers = self.numbers[:size], self.numbers[size:2 * size]
        self.x, self.rows, self.y = self.values[:n], self.values[n:], self.multipliers[n:]

    @property
    def s(self):
        return self.numbers[self.slack - self.v:self.slack - self.v + self.newton.count]

    @property
    def z(self):
        return self.numbers[self.price - self.v:self.price - self.v + self.newton.count]

    def copy(self):
        cdef Point other = Point(self.newton)
        other.numbers[:], other.f = self.numbers, self.f
        return other


@cython.final
cdef class Step:
    cdef readonly object solution  # Δx and Δy, at Newton.slots
    cdef readonly double primal_room, dual_room  # the lengths at which a slack, and a multiplier, reaches zero
    cdef public double overshoot  # or crosses it by this share of its size, on average: see `recentre`
    cdef Newton newton
    cdef object numbers
    cdef double *v
    cdef double *slack
    cdef double *price
    cdef double *aim

    def __init__(self, Newton newton):
        cdef Py_ssize_t slots = newton.reduction.slot_count, pairs = newton.pairs
        self.newton, self.numbers = newton, np.zeros(slots + 3 * pairs + PADDING)
        self.v, self.solution = floats_of(self.numbers, len(self.numbers)), self.numbers[:slots]
        self.slack, self.price, self.aim = self.v + slots, self.v + slots + pairs, self.v + slots + 2 * pairs
        self.primal_room = self.dual_room = INFINITY

    @property
    def ds(self):
        return self.numbers[self.slack - self.v:self.slack - self.v + self.newton.count]

    @property
    def dz(self):
        return self.numbers[self.price - self.v:self.price - self.v + self.newton.count]

    @property
    def target(self):
        """The right-hand side of the pairs' equations that it answers."""
        return self.numbers[self.aim - self.v:self.aim - self.v + self.newton.count]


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
