"""Products with a matrix in coordinate form, separable polynomials, and connected components."""

import numpy as np


cdef class Product:
    """A fixed pattern of entries; the values come with each call."""

    cdef const int[::1] row, column

    def __init__(self, row, column):
        self.row, self.column = row, column

    def add(self, const double[::1] values, const double[::1] x, double[::1] out):
        """out += A x"""
        cdef const int[::1] row = self.row, column = self.column
        cdef Py_ssize_t k
        with nogil:
            for k in range(row.shape[0]):
                out[row[k]] += values[k] * x[column[k]]


def polynomials(
    const double[:, ::1] coefficients, const int[::1] variable, const double[::1] x,
    double[::1] gradient, double[::1] curvature,
):
    """The sum of one polynomial a row, highest power first. Adds to the gradient and sets the curvatures."""
    cdef Py_ssize_t k, power
    cdef double total = 0, value, slope, bend, at
    with nogil:
        for k in range(variable.shape[0]):
            value = slope = bend = 0
            at = x[variable[k]]
            for power in range(coefficients.shape[1]):
                bend = bend * at + 2 * slope
                slope = slope * at + value
                value = value * at + coefficients[k, power]
            total += value
            gradient[variable[k]] += slope
            curvature[k] = bend
    return total


def components(int count, const int[::1] first, const int[::1] second):
    """The component of each node, numbered in the order of their lowest nodes."""
    cdef int[::1] up = np.arange(count, dtype=np.int32)
    cdef Py_ssize_t k
    cdef int a, b, found = 0
    with nogil:
        for k in range(first.shape[0]):
            a, b = _root(up, first[k]), _root(up, second[k])
            up[max(a, b)] = min(a, b)
        for k in range(count):
            if up[k] == k:
                up[k] = found
                found += 1
            else:
                up[k] = up[up[k]]
    return np.asarray(up)


cdef inline int _root(int[::1] up, int node) noexcept nogil:
    while up[node] != node:
        up[node] = up[up[node]]
        node = up[node]
    return node
