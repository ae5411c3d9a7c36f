"""A day's load shape, and storage units for it."""

import numpy as np

import opfpy


def day(low, periods=24):
    """From `low` at midnight to 1 at noon."""
    return {"scale": (1 + low) / 2 - (1 - low) / 2 * np.cos(2 * np.pi * np.arange(periods) / 24)}


def batteries(*units):
    return [opfpy.Storage(*unit, charge_efficiency=0.95, discharge_efficiency=0.9) for unit in units]


def solved(source, profiles, **options):
    series = opfpy.solve_series(source, profiles, **options)
    assert series.success, series.message
    return series
