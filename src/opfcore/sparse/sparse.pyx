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


cdef class Terms:
    """Linear rows, and an objective of polynomials in one variable each, highest power first."""

    cdef const int[::1] row, column, variable
    cdef const double[::1] weight
    cdef const double[:, ::1] coefficients
    cdef double[::1] gradient, curvature

    def __init__(self, row, column, weight, variable, coefficients, gradient, curvature):
        """The arrays are not copied."""
        self.row, self.column, self.weight = row, column, weight
        self.variable, self.coefficients, self.gradient, self.curvature = variable, coefficients, gradient, curvature

    def evaluate(self, const double[::1] x, double[::1] rows):
        """Set the rows, the gradient and each polynomial's curvature, and return the objective."""
        cdef Py_ssize_t k, power
        cdef double total = 0, value, slope, bend, at
        with nogil:
            for k in range(rows.shape[0]):
                rows[k] = 0
            for k in range(self.gradient.shape[0]):
                self.gradient[k] = 0
            for k in range(self.row.shape[0]):
                rows[self.row[k]] += self.weight[k] * x[self.column[k]]
            for k in range(self.variable.shape[0]):
                value = slope = bend = 0
                at = x[self.variable[k]]
                for power in range(self.coefficients.shape[1]):
                    bend = bend * at + 2 * slope
                    slope = slope * at + value
                    value = value * at + self.coefficients[k, power]
                total += value
                self.gradient[self.variable[k]] += slope
                self.curvature[k] = bend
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
