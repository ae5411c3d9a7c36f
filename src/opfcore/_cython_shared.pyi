"""Cython's support code, shared by the kernels. It exports nothing to Python."""
