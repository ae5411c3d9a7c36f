"""The binding to SuiteSparse's AMD and LDL. Built only where they are installed."""

import numpy as np

cdef extern from "suitesparse_headers.h" nogil:
    int SUITESPARSE_MAIN_VERSION, SUITESPARSE_SUB_VERSION, SUITESPARSE_SUBSUB_VERSION
    int AMD_OUT_OF_MEMORY
    int amd_order(int n, const int *Ap, const int *Ai, int *P, double *Control, double *Info)
    void ldl_symbolic(int n, int *Ap, int *Ai, int *Lp, int *Parent, int *Lnz, int *Flag, int *P, int *Pinv)
    int ldl_numeric(
        int n, int *Ap, int *Ai, double *Ax, int *Lp, int *Parent, int *Lnz, int *Li, double *Lx,
        double *D, double *Y, int *Pattern, int *Flag, int *P, int *Pinv,
    )
    void ldl_lsolve(int n, double *X, int *Lp, int *Li, double *Lx)
    void ldl_dsolve(int n, double *X, double *D)
    void ldl_ltsolve(int n, double *X, int *Lp, int *Li, double *Lx)


def version():
    return f"{SUITESPARSE_MAIN_VERSION}.{SUITESPARSE_SUB_VERSION}.{SUITESPARSE_SUBSUB_VERSION}"


def amd(const int[::1] start, const int[::1] row):
    """The approximate minimum degree order of A + Aᵀ, for A by columns with at least one entry."""
    cdef int n = start.shape[0] - 1, status
    cdef int[::1] order = np.empty(n, dtype=np.int32)
    with nogil:
        status = amd_order(n, &start[0], &row[0], &order[0], NULL, NULL)
    if status == AMD_OUT_OF_MEMORY:
        raise MemoryError("SuiteSparse AMD ran out of memory")
    if status < 0:
        raise ValueError("SuiteSparse AMD finds the pattern invalid: a row is out of range, or a start falls")
    return np.asarray(order)


cdef class LDL:
    """LDLᵀ without pivoting of an upper triangle by columns."""

    cdef int n
    cdef int[::1] start, row, factor_start, factor_row, parent, height, pattern, flag
    cdef double[::1] lower, pivots, work

    def __init__(self, int[::1] start, int[::1] row):
        self.n, self.start, self.row = start.shape[0] - 1, start, row
        self.factor_start, self.parent, self.height, self.pattern, self.flag = np.zeros(
            (5, self.n + 1), dtype=np.int32
        )
        with nogil:
            ldl_symbolic(
                self.n, &start[0], &row[0], &self.factor_start[0], &self.parent[0], &self.height[0],
                &self.flag[0], NULL, NULL,
            )
        fill = np.sum(self.height, dtype=np.int64)
        if fill >= 2 ** 31:
            raise MemoryError("the factor is too large for SuiteSparse LDL")
        self.factor_row, self.lower = np.empty(fill + 1, dtype=np.int32), np.empty(fill + 1)
        self.pivots, self.work = np.empty((2, self.n))

    def factor(self, double[::1] values):
        """The pivots, or None on meeting a zero one."""
        cdef int reached
        with nogil:
            reached = ldl_numeric(
                self.n, &self.start[0], &self.row[0], &values[0], &self.factor_start[0], &self.parent[0],
                &self.height[0], &self.factor_row[0], &self.lower[0], &self.pivots[0], &self.work[0],
                &self.pattern[0], &self.flag[0], NULL, NULL,
            )
        return np.asarray(self.pivots) if reached == self.n else None

    def solve(self, double[::1] x):
        with nogil:
            ldl_lsolve(self.n, &x[0], &self.factor_start[0], &self.factor_row[0], &self.lower[0])
            ldl_dsolve(self.n, &x[0], &self.pivots[0])
            ldl_ltsolve(self.n, &x[0], &self.factor_start[0], &self.factor_row[0], &self.lower[0])
        return np.asarray(x)
