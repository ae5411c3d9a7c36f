"""The array types that kernels exchange."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Mask = NDArray[np.bool_]

_CACHE_LINE = 64


def as_indices(values: ArrayLike) -> Indices:
    return np.ascontiguousarray(values, dtype=np.int32)


def aligned_zeros(size: int) -> Floats:
    """Zeros that begin on a cache line, so that no 4×4 block straddles three."""
    padded = np.zeros(size + _CACHE_LINE // 8)
    skip = -padded.__array_interface__["data"][0] % _CACHE_LINE // 8
    return padded[skip : skip + size]
