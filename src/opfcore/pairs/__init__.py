"""Slacks and their multipliers."""
