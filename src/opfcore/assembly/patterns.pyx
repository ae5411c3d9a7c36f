"""The entries that buses, branches and flow limits give a grid's matrices, in the order of equations/grid.py.

Each pattern is 2 × entries, rows above columns, with room for `before` and `after` entries of the caller's.
"""

from libc.math cimport INFINITY, hypot, log

import numpy as np


cdef inline void _pair(int[:, ::1] out, Py_ssize_t at, int row, int bus) noexcept nogil:
    """One row, with the two variables of a bus."""
    out[0, at] = out[0, at + 1] = row
    out[1, at], out[1, at + 1] = 2 * bus, 2 * bus + 1


cdef inline void _tile(int[:, ::1] out, Py_ssize_t at, int bus, int other) noexcept nogil:
    _pair(out, at, 2 * bus, other)
    _pair(out, at + 2, 2 * bus + 1, other)


def jacobian(grid, Py_ssize_t before, Py_ssize_t after):
    cdef const int[::1] from_bus = grid.from_bus, to_bus = grid.to_bus, limited = grid.limited
    cdef Py_ssize_t k, buses = len(grid.shunt), at = before
    cdef int first_row = grid.first_limit_row
    found = np.empty((2, before + 4 * buses + 8 * from_bus.shape[0] + 8 * limited.shape[0] + after), np.int32)
    cdef int[:, ::1] out = found
    with nogil:
        for k in range(buses):
            _tile(out, at, k, k)
            at += 4
        for k in range(from_bus.shape[0]):
            _tile(out, at, from_bus[k], to_bus[k])
            _tile(out, at + 4, to_bus[k], from_bus[k])
            at += 8
        for k in range(2 * limited.shape[0]):
            _pair(out, at, first_row + k, from_bus[limited[k // 2]])
            _pair(out, at + 2, first_row + k, to_bus[limited[k // 2]])
            at += 4
    return found


def hessian(grid, Py_ssize_t before, Py_ssize_t after):
    cdef const int[::1] from_bus = grid.from_bus, to_bus = grid.to_bus
    cdef Py_ssize_t k, buses = len(grid.shunt), at = before
    found = np.empty((2, before + 3 * buses + 4 * from_bus.shape[0] + after), np.int32)
    cdef int[:, ::1] out = found
    with nogil:
        for k in range(buses):
            out[0, at] = out[1, at] = 2 * k
            _pair(out, at + 1, 2 * k + 1, k)
            at += 3
        for k in range(from_bus.shape[0]):
            _tile(out, at, from_bus[k], to_bus[k])
            at += 4
    return found


def laplacian(grid, const double[::1] ratio, const double[::1] shift, double[::1] hessian, double[::1] rhs):
    """Add the normal equations for the (θ, ln V) that fit each branch's shift and ratio, weighted by |y|."""
    cdef const int[::1] from_bus = grid.from_bus, to_bus = grid.to_bus
    cdef const double[:, ::1] y = grid.admittance
    cdef Py_ssize_t k, side, bus, across = 3 * len(grid.shunt)
    cdef double weight, stretch
    with nogil:
        for k in range(from_bus.shape[0]):
            weight, stretch = hypot(y[k, 2], y[k, 3]), log(ratio[k]) if ratio[k] != 1 else 0
            hessian[across + 4 * k] -= weight
            hessian[across + 4 * k + 3] -= weight
            for side in range(2):
                bus = to_bus[k] if side else from_bus[k]
                hessian[3 * bus] += weight
                hessian[3 * bus + 2] += weight
                rhs[2 * bus] += (1 - 2 * side) * weight * shift[k]
                rhs[2 * bus + 1] += (1 - 2 * side) * weight * stretch


def pairs(const double[::1] lower, const double[::1] upper, int n):
    """The fields of pairs/bounds.py's Bounds, from `unknown` on."""
    cdef int u, size = lower.shape[0], count = 0, held = 0, first_row_pair = 0, fixed = 0
    for u in range(size):
        held += lower[u] == upper[u]
        count += (lower[u] != upper[u]) * ((lower[u] > -INFINITY) + (upper[u] < INFINITY))
        if u == n - 1:
            first_row_pair, fixed = count, held
    indices, numbers = np.empty(count + held, np.int32), np.empty(2 * count + held)
    cdef int[::1] index = indices
    cdef double[::1] number = numbers
    cdef int k = 0, equal = count
    with nogil:
        for u in range(size):
            if lower[u] == upper[u]:
                index[equal], number[count + equal] = u, lower[u]
                equal += 1
                continue
            if lower[u] > -INFINITY:
                index[k], number[k], number[count + k] = u, 1, lower[u]
                k += 1
            if upper[u] < INFINITY:
                index[k], number[k], number[count + k] = u, -1, upper[u]
                k += 1
    return (
        indices[:count], numbers[:count], numbers[count:2 * count], first_row_pair,
        indices[count:count + fixed], indices[count + fixed:], numbers[2 * count + fixed:],
    )
