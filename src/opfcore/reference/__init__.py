"""The kernels' interfaces in plain NumPy and SciPy: the tests' oracle and the benchmarks' baseline."""
