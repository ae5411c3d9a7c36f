"""From columns in MATPOWER's units to the numbers of a problem, in p.u. and radians.

`rows` are those of the elements in their table. Buses are counted by their position in the problem.
"""

from libc.math cimport INFINITY, M_PI, asin, atan2, fabs, hypot, pow

import numpy as np

cdef double RADIAN = M_PI / 180
cdef double UNLIMITED = 1e10  # MVA

cdef enum:  # columns of a cost row
    COUNT = 3
    DATA = 4


cdef inline double _clip(double value, double lower, double upper) noexcept nogil:
    return min(max(value, lower), upper)


def places(const unsigned char[::1] chosen):
    """The chosen rows, and the position of every row among them or -1."""
    cdef Py_ssize_t k, count = 0
    found, positions = np.empty(chosen.shape[0], np.intp), np.empty(chosen.shape[0], np.int32)
    cdef Py_ssize_t[::1] rows = found
    cdef int[::1] position = positions
    for k in range(chosen.shape[0]):
        rows[count], position[k] = k, count if chosen[k] else -1
        count += chosen[k]
    return found[:count], positions


def on_islands_of(const int[::1] island, *buses):
    """Which buses share an island with any of these."""
    cdef const int[::1] some
    cdef Py_ssize_t k
    cdef unsigned char[::1] is_reached = bytearray(island.shape[0] + 1)
    found = np.empty(island.shape[0], bool)
    cdef unsigned char[::1] out = found
    for some in buses:
        for k in range(some.shape[0]):
            is_reached[island[some[k]]] = True
    for k in range(island.shape[0]):
        out[k] = is_reached[island[k]]
    return found


def connected(
    const unsigned char[::1] on, const int[::1] position, const Py_ssize_t[::1] first, const Py_ssize_t[::1] second
):
    """The rows that are `on` with both buses in the problem, and those buses. Other buses have position -1."""
    cdef Py_ssize_t k, count = 0
    found, buses = np.empty(on.shape[0], np.intp), np.empty((2, on.shape[0]), np.int32)
    cdef Py_ssize_t[::1] rows = found
    cdef int[:, ::1] ends = buses
    for k in range(on.shape[0]):
        if on[k] and position[first[k]] >= 0 and position[second[k]] >= 0:
            rows[count], ends[0, count], ends[1, count] = k, position[first[k]], position[second[k]]
            count += 1
    return found[:count], buses[0, :count], buses[1, :count]


def per_unit(const Py_ssize_t[:] rows, double base, *columns):
    """Columns × rows: each value divided by `base`."""
    cdef Py_ssize_t k, side
    cdef const double[::1] column
    found = np.empty((len(columns), rows.shape[0]))
    cdef double[:, ::1] out = found
    for side in range(len(columns)):
        column = columns[side]
        for k in range(rows.shape[0]):
            out[side, k] = column[rows[k]] / base
    return found


def in_pairs(const Py_ssize_t[:] rows, const double[::1] first, const double[::1] second, double base, double other):
    """`first` / `base` and `second` / `other` of each row, by turns."""
    cdef Py_ssize_t k
    found = np.empty(2 * rows.shape[0])
    cdef double[::1] out = found
    for k in range(rows.shape[0]):
        out[2 * k], out[2 * k + 1] = first[rows[k]] / base, second[rows[k]] / other
    return found


def pi_models(
    const Py_ssize_t[:] rows, const double[::1] r, const double[::1] x, const double[::1] b,
    const double[::1] tap, const double[::1] degrees,
):
    """Grid's admittance, ratio and shift."""
    cdef Py_ssize_t k, row, count = rows.shape[0]
    cdef double slope, scale, real, imaginary
    found = np.empty((count, 8)), np.empty(count), np.empty(count)
    cdef double[:, ::1] y = found[0]
    cdef double[::1] ratio = found[1], shift = found[2]
    with nogil:
        for k in range(count):
            row = rows[k]
            if fabs(r[row]) >= fabs(x[row]):  # Smith's division, which squares nothing
                slope = x[row] / r[row]
                scale = 1 / (r[row] + x[row] * slope)
                real, imaginary = scale, -slope * scale
            else:
                slope = r[row] / x[row]
                scale = 1 / (x[row] + r[row] * slope)
                real, imaginary = slope * scale, -scale
            y[k, 0] = y[k, 6] = real
            y[k, 1] = y[k, 7] = -(imaginary + b[row] / 2)
            y[k, 2] = y[k, 4] = -real
            y[k, 3] = y[k, 5] = imaginary
            ratio[k], shift[k] = tap[row] if tap[row] else 1, degrees[row] * RADIAN
    return found


def ratings(const Py_ssize_t[:] rows, const double[::1] stated, double base):
    """Infinite where there is no limit."""
    cdef Py_ssize_t k
    found = np.empty(rows.shape[0])
    cdef double[::1] out = found
    for k in range(rows.shape[0]):
        out[k] = stated[rows[k]] / base if 0 < stated[rows[k]] < UNLIMITED else INFINITY
    return found


def angle_limits(const Py_ssize_t[:] rows, const double[::1] angmin, const double[::1] angmax):
    """Infinite where there is no limit."""
    cdef Py_ssize_t k
    cdef double low, high
    found = np.empty(rows.shape[0]), np.empty(rows.shape[0])
    cdef double[::1] lower = found[0], upper = found[1]
    for k in range(rows.shape[0]):
        low, high = angmin[rows[k]], angmax[rows[k]]
        lower[k] = low * RADIAN if (low or high) and low > -360 else -INFINITY
        upper[k] = high * RADIAN if (low or high) and high < 360 else INFINITY
    return found


def implied_angle_limits(
    grid, const double[::1] rating, const double[::1] vmin, const double[::1] lower, const double[::1] upper,
    bint current,
):
    """Branches whose rating at the to end keeps the angle difference between these limits.

    The current there is ytf Vf' + ytt Vt, so Vf' lies in a disc around -(ytt / ytf) Vt.
    """
    cdef const double[:, ::1] y = grid.admittance
    cdef const double[::1] shift = grid.shift
    cdef const int[::1] to_bus = grid.to_bus
    cdef Py_ssize_t k
    cdef double lowest, sine, reach, centre
    found = np.zeros(rating.shape[0], bool)
    cdef unsigned char[::1] implied = found
    with nogil:
        for k in range(rating.shape[0]):
            lowest = max(vmin[to_bus[k]], 1e-9)
            sine = rating[k] / (hypot(y[k, 6], y[k, 7]) * (lowest if current else lowest * lowest) + 1e-300)
            if sine < 1:
                reach = asin(sine)
                centre = shift[k] + atan2(y[k, 4] * y[k, 7] - y[k, 5] * y[k, 6], -y[k, 4] * y[k, 6] - y[k, 5] * y[k, 7])
                implied[k] = centre - reach > lower[k] and centre + reach < upper[k]
    return found


def angle_excess(grid, const double[::1] x, const double[::1] lower, const double[::1] upper):
    """The largest, for polar voltages. None if one is negative, or half a turn from its neighbour."""
    cdef const int[::1] from_bus = grid.from_bus, to_bus = grid.to_bus
    cdef const double[::1] shift = grid.shift
    cdef Py_ssize_t k, first, second
    cdef double across, worst = 0
    for k in range(shift.shape[0]):
        first, second = 2 * from_bus[k], 2 * to_bus[k]
        across = x[first] - x[second]
        if not (fabs(across - shift[k]) < M_PI and x[first + 1] >= 0 and x[second + 1] >= 0):
            return None
        worst = max(worst, lower[k] - across, across - upper[k])
    return worst


def middles(const double[::1] lower, const double[::1] upper, double wide):
    """Of ranges, as if no limit lay beyond ±`wide`."""
    cdef Py_ssize_t k
    found = np.empty(lower.shape[0])
    cdef double[::1] out = found
    for k in range(lower.shape[0]):
        out[k] = _clip((_clip(lower[k], -wide, wide) + _clip(upper[k], -wide, wide)) / 2, lower[k], upper[k])
    return found


def even_dispatch(
    const double[::1] load, const int[::1] island, const int[::1] gen_bus, const double[::1] lower,
    const double[::1] upper, double reach, double surplus,
):
    """Each generator of an island at one share of its range within ±`reach`, to give `surplus` times the load."""
    cdef Py_ssize_t k, at
    cdef double low, high
    cdef double[:, ::1] sums = np.zeros((load.shape[0], 3))  # of each island: load, least output, span
    found = np.empty(gen_bus.shape[0])
    cdef double[::1] out = found
    for k in range(load.shape[0]):
        sums[island[k], 0] += load[k]
    for k in range(gen_bus.shape[0]):
        at, low, high = island[gen_bus[k]], _clip(-reach, lower[k], upper[k]), _clip(reach, lower[k], upper[k])
        sums[at, 1] += low
        sums[at, 2] += high - low
    for k in range(gen_bus.shape[0]):
        at, low, high = island[gen_bus[k]], _clip(-reach, lower[k], upper[k]), _clip(reach, lower[k], upper[k])
        out[k] = low + _clip((sums[at, 0] * surplus - sums[at, 1]) / max(sums[at, 2], 1e-9), 0, 1) * (high - low)
    return found


def largest_and_mean(const double[::1] values, const unsigned char[::1] chosen):
    """The largest size and the mean of the chosen values, or of all if none is chosen."""
    cdef Py_ssize_t k, count = 0
    cdef double largest = 0, total = 0
    for k in range(values.shape[0]):
        count += chosen[k]
    for k in range(values.shape[0]):
        if chosen[k] or not count:
            largest, total = max(largest, fabs(values[k])), total + values[k]
    return largest, total / max(count or values.shape[0], 1)


def read_out(
    const Py_ssize_t[:] index, Py_ssize_t offset, double unit, const double[::1] values, const double[::1] lower,
    const double[::1] upper, const double[::1] multipliers,
):
    """4 × unknowns: the value, the limits and the multiplier of each, where one p.u. is `unit`."""
    cdef Py_ssize_t k, at
    found = np.empty((4, index.shape[0]))
    cdef double[:, ::1] out = found
    for k in range(index.shape[0]):
        at = offset + index[k]
        out[0, k], out[1, k], out[2, k] = values[at] * unit, lower[at] * unit, upper[at] * unit
        out[3, k] = multipliers[at] / unit
    return found


def write_prices(const Py_ssize_t[:] rows, const double[::1] multipliers, double sign, double[::1] column):
    """Of the limits on one side: the multipliers that have this sign."""
    cdef Py_ssize_t k
    for k in range(rows.shape[0]):
        column[rows[k]] = 0 if sign * multipliers[k] <= 0 else sign * multipliers[k]


def cost_polynomials(const double[:, :] cost, double base, const double[:] at):
    """Of MATPOWER's polynomial rows: the coefficients, highest power first, and the slopes at `at`."""
    cdef Py_ssize_t k, power, count, width = 0
    cdef double size
    for k in range(cost.shape[0]):
        width = max(width, <Py_ssize_t>cost[k, COUNT])
    found = np.zeros((cost.shape[0], width)), np.zeros(cost.shape[0])
    cdef double[:, ::1] coefficients = found[0]
    cdef double[::1] slope = found[1]
    for power in range(width - 1, -1, -1):
        size = pow(base, power)
        for k in range(cost.shape[0]):
            count = <Py_ssize_t>cost[k, COUNT]
            if power < count:
                coefficients[k, width - 1 - power] = cost[k, DATA + count - 1 - power] * size
            if power:
                slope[k] = slope[k] * at[k] + power * coefficients[k, width - 1 - power]
    return found
