"""The point that a DC OPF starts from."""

from __future__ import annotations

import numpy as np

from opfcore.kkt.system import KKTSystem
from opfcore.pairs.bounds import FIXED
from opfpy.nlp import Start
from opfpy.problems import starts
from opfpy.problems.program import Program

_INSIDE = 0.1  # of a variable's spread, as the interior-point methods will move it
_LEAST_SPREAD = 1e-3  # p.u.


def balanced(program: Program, kkt: KKTSystem) -> Start:
    """The point nearest the guess that meets every equality: a DC power flow, its slack shared by all."""
    start, sparsity, n = starts.flat(program), program.sparsity, program.sparsity.n
    lower, upper, spread = program.lower, program.upper, program.spread[:n]
    x = start.x.clip(lower[:n] + _INSIDE * spread, upper[:n] - _INSIDE * spread)
    rows, is_equality = np.empty(sparsity.m), lower[n:] == upper[n:]
    program.evaluate(x, rows)
    stiffness = np.where(spread > 0, 1 / spread.clip(_LEAST_SPREAD), FIXED)
    stiffness[: 2 * len(program.grid.shunt) : 2] = 0
    diagonal, step = np.append(stiffness, np.where(is_equality, 0, -FIXED)), np.zeros(len(lower))
    kkt.factor(np.zeros(len(sparsity.hessian_row)), program.derivatives()[1], diagonal)
    kkt.solve(np.append(np.zeros(n), np.where(is_equality, lower[n:] - rows, 0)), step, refine=False)
    if np.isfinite(step.sum()):
        x += np.where(spread > 0, step[:n], 0)
    return Start(x, start.multipliers)
