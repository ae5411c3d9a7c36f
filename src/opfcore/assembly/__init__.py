"""Single passes over a network's tables, for the work before the first iteration and after the last."""
