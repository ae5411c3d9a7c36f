"""Benchmarks and sweeps. They write the figures in docs/."""

import os

# Set before any BLAS loads, so that a peer timed on one thread has only one.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
