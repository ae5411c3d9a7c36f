"""Benchmarks and sweeps. They write the figures in docs/."""
