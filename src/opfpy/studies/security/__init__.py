"""The security-constrained OPF."""
