"""Checks, comparisons and look-ups over whole columns."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport NAN, isfinite
from libc.stdint cimport int64_t
from libc.string cimport memcmp

import numpy as np

cdef enum:  # a table over all numbers is used if it has at most so many entries for each bus, and in all
    SPARSEST = 64
    SMALL = 10000


cdef Py_ssize_t _top(const int64_t[:] ids) noexcept:
    """The largest, or -1 if they do not suit a table."""
    cdef Py_ssize_t k, top = 0
    for k in range(ids.shape[0]):
        if not 0 <= ids[k] < SPARSEST * ids.shape[0] + SMALL:
            return -1
        top = max(top, ids[k])
    return top


def first_of_other_type(dict columns, names, dtype):
    """The first column that is among `names` and not of this type, or None."""
    for name, column in columns.items():
        if column.dtype is not dtype and name in names and column.dtype != dtype:
            return name


def all_finite(dict columns, names):
    cdef const double[:] values
    cdef Py_ssize_t k
    for name in names:
        values = columns[name]
        for k in range(values.shape[0]):
            if not isfinite(values[k]):
                return False
    return True


def all_at_least(dict columns, names, double least):
    """False also for NaN."""
    cdef const double[:] values
    cdef Py_ssize_t k
    for name in names:
        values = columns[name]
        for k in range(values.shape[0]):
            if not values[k] >= least:
                return False
    return True


def all_ordered(const double[:] lower, const double[:] upper):
    """Whether a finite number lies between each pair."""
    cdef Py_ssize_t k
    for k in range(min(lower.shape[0], upper.shape[0])):
        if not upper[k] - lower[k] >= 0:
            return False
    return True


def all_known(const int64_t[:] ids, *columns):
    """Whether no id is repeated, and the columns hold only ids. False also where `find_rows` gives up."""
    cdef const int64_t[:] numbers
    cdef Py_ssize_t k, top = _top(ids)
    if top < 0:
        return False
    cdef unsigned char[::1] is_id = bytearray(top + 1)
    for k in range(ids.shape[0]):
        if is_id[ids[k]]:
            return False
        is_id[ids[k]] = True
    for numbers in columns:
        for k in range(numbers.shape[0]):
            if not (0 <= numbers[k] <= top and is_id[numbers[k]]):
                return False
    return True


def all_apart(const int64_t[:] first, const int64_t[:] second, const double[:] r, const double[:] x):
    """Whether each branch has two buses, and an impedance between them."""
    cdef Py_ssize_t k
    for k in range(first.shape[0]):
        if first[k] == second[k] or r[k] * r[k] + x[k] * x[k] == 0:
            return False
    return True


def all_between(const int64_t[:] values, int64_t least, int64_t most):
    cdef Py_ssize_t k
    for k in range(values.shape[0]):
        if not least <= values[k] <= most:
            return False
    return True


def all_polynomials(const double[:, :] cost, bint full=False):
    """Whether each of MATPOWER's cost rows is a finite polynomial that fits in it or, with `full`, fills it."""
    cdef Py_ssize_t k, column, room = cost.shape[1] - 4
    cdef double count
    if room < 0:
        return False
    for k in range(cost.shape[0]):
        count = cost[k, 3]
        if cost[k, 0] != 2 or not room * full <= count <= room or count != <Py_ssize_t>count:
            return False
        for column in range(4, cost.shape[1]):
            if not isfinite(cost[k, column]):
                return False
    return True


def largest_excess(const double[::1] lower, const double[::1] values, const double[::1] upper):
    """Over the limits: at least 0, and NaN if a value is not finite."""
    cdef Py_ssize_t k
    cdef double worst = 0
    for k in range(values.shape[0]):
        if not isfinite(values[k]):
            return NAN
        worst = max(worst, lower[k] - values[k], values[k] - upper[k])
    return worst


def differing(dict columns, dict earlier):
    """The names of the contiguous arrays that `earlier` lacks, or has with another type or other bytes."""
    return [name for name, column in columns.items() if not _is_same(column, earlier.get(name))]


cdef bint _is_same(first, second) except -1:
    cdef Py_buffer a, b
    if second is None or (first.dtype is not second.dtype and first.dtype != second.dtype):
        return False
    PyObject_GetBuffer(first, &a, PyBUF_SIMPLE)
    try:
        PyObject_GetBuffer(second, &b, PyBUF_SIMPLE)
        same = a.len == b.len and memcmp(a.buf, b.buf, a.len) == 0
        PyBuffer_Release(&b)
    finally:
        PyBuffer_Release(&a)
    return same


def find_rows(const int64_t[:] ids, const int64_t[:] wanted):
    """The last position of each number in `ids`, or -1. None if the ids are negative or too far apart."""
    cdef Py_ssize_t k, top = _top(ids)
    if top < 0:
        return None
    cdef int[::1] after = np.zeros(top + 1, np.int32)
    found = np.empty(wanted.shape[0], np.int64)
    cdef int64_t[::1] rows = found
    for k in range(ids.shape[0]):
        after[ids[k]] = k + 1
    for k in range(wanted.shape[0]):
        rows[k] = after[wanted[k]] - 1 if 0 <= wanted[k] <= top else -1
    return found
