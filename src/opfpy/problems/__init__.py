"""From a network and options to a nonlinear program, and from its solution back to tables."""
