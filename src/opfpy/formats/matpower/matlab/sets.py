"""The built-in functions that sort and look up numbers. Each returns all its results."""

from __future__ import annotations

from typing import Any

import numpy as np

from opfpy.formats.matpower.matlab.arrays import numbers
from opfpy.formats.matpower.matlab.tree import Unsupported

FUNCTIONS = ("ismember", "unique", "setdiff", "sort")


def call(name: str, arguments: list[Any]) -> list[np.ndarray]:
    match name, [numbers(argument) for argument in arguments]:
        case "ismember", [values, among]:
            known, first = np.unique(among.ravel("F"), return_index=True)
            found = np.isin(values, known)
            positions = np.zeros(values.shape)
            positions[found] = first[np.searchsorted(known, values[found])] + 1
            return [found, positions]
        case "unique", [values]:
            return [_vector_like(values, np.unique(values, equal_nan=False))]
        case "setdiff", [values, others]:
            return [_vector_like(values, np.unique(values[~np.isin(values, others)], equal_nan=False))]
        case "sort", [values]:
            axis = 1 if len(values) == 1 else 0
            order = np.argsort(values, axis, kind="stable")
            return [np.take_along_axis(values, order, axis), order + 1.0]
    raise Unsupported(f"{name} is not supported with these arguments")


def _vector_like(given: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values.reshape((1, len(values)) if len(given) == 1 else (len(values), 1))
