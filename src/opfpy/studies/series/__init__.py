"""Periods that ramp limits or storage tie into one problem."""
