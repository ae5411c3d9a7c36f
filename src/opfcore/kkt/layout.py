"""Where each unknown of a KKT system goes: eliminated early as a scalar, or into a block."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Floats, Indices, Mask, as_indices

LOOSE = -1

# The least |pivot| of an unknown that has nothing to pivot with. It caps Σ at 1e8, and makes a loose
# equality a proximal step, which converges to the exact solution.
PIVOT_FLOOR = 1e-8

ACCURACY = 1e-8  # a solve is refined to this relative residual,
REFINEMENTS = 6  # in at most so many rounds


@dataclass(frozen=True)
class Sparsity:
    """The fixed structure of a problem with n variables and m rows; together, its unknowns.

    Entries are coordinates in any order, and repeated ones add up. The Hessian lists each
    off-diagonal entry once, on either side. `block` numbers the block of each unknown from 0,
    or is LOOSE for one that touches few others and can be eliminated on its own.
    """

    n: int
    m: int
    jacobian_row: Indices
    jacobian_column: Indices
    hessian_row: Indices
    hessian_column: Indices
    block: Indices
    block_size: int = 4
    dual_floor: float = (
        0.0  # least |diagonal| of a row: if rows are dependent, rounding must not sign a pivot
    )
    order: Indices | None = None  # in which to eliminate the blocks, where the problem knows a good one

    def matches(self, other: "Sparsity") -> bool:
        return self is other or all(
            np.array_equal(mine, vars(other)[name]) for name, mine in vars(self).items()
        )


@dataclass(frozen=True)
class Layout:
    slot: Indices  # of each unknown: first the loose ones in elimination order, then block by block
    loose: int
    blocks: int
    padding: Indices  # slots that fill up a block
    ceiling: Floats  # of each row's diagonal entry
    is_dual: Mask  # of each slot


def lay_out(sparsity: Sparsity) -> Layout:
    n, block, size = sparsity.n, sparsity.block, sparsity.block_size
    is_loose = block == LOOSE
    # A variable in a single row goes first: it only adds to that row's diagonal, with no cancellation.
    single = is_loose[:n] & (np.bincount(sparsity.jacobian_column, minlength=n) <= 1)
    loose = np.concatenate(
        [np.flatnonzero(single), n + np.flatnonzero(is_loose[n:]), np.flatnonzero(is_loose[:n] & ~single)]
    )
    members = np.flatnonzero(~is_loose)
    members = members[np.argsort(block[members], kind="stable")]  # primal before dual in each block
    owner = block[members]
    filled = np.bincount(owner, minlength=1)
    if filled.max() > size:
        raise ValueError(f"a block has more than {size} unknowns")

    slot = np.empty(len(block), dtype=np.int32)
    slot[loose] = np.arange(len(loose))
    slot[members] = (
        np.arange(len(members))
        + (len(loose) + size * np.arange(len(filled)) - np.cumsum(filled) + filled)[owner]
    )
    used, is_dual = np.zeros((2, len(loose) + size * len(filled)), dtype=bool)
    used[slot] = is_dual[slot[n:]] = True

    has_variable = np.zeros(len(filled) + 1, dtype=bool)
    has_variable[block[:n]] = True
    has_variable[LOOSE] = False
    ceiling = np.where(has_variable[block[n:]], -sparsity.dual_floor, -PIVOT_FLOOR)
    return Layout(slot, len(loose), len(filled), as_indices(np.flatnonzero(~used)), ceiling, is_dual)
