"""A fill-reducing order of the blocks: for a grid, of its buses."""

from types import ModuleType

import numpy as np

from opfcore.arrays import Indices
from opfcore.linear.blocks import BlockPattern
from opfcore.linear.symbolic import group

try:
    from opfcore.linear import suitesparse
except ImportError:
    HAS_SUITESPARSE = False
else:
    HAS_SUITESPARSE = True


def require_suitesparse() -> ModuleType:
    if not HAS_SUITESPARSE:
        raise ValueError(
            'linear_solver="ldl" needs SuiteSparse, which was not found when opfpy was built. Install it '
            "(Debian and Ubuntu: apt install libsuitesparse-dev; macOS: brew install suite-sparse) "
            'and reinstall opfpy, or keep linear_solver="block".'
        )
    return suitesparse


def order(pattern: BlockPattern) -> Indices:
    if not len(pattern.edge_row):
        return np.arange(pattern.count, dtype=np.int32)
    if not HAS_SUITESPARSE:
        from opfcore.linear import superlu

        return superlu.order(pattern)
    start, by_column = group(pattern.edge_column, pattern.count)
    return suitesparse.amd(start, pattern.edge_row.take(by_column))
