"""The methods of the OPF, for a nonlinear program that the user states."""
