"""Each period's share of the objective."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from opfcore.arrays import Floats, as_indices
from opfcore.equations.power import PowerEquations
from opfpy.network.periods import Periods
from opfpy.problems.periods.ordering import periods_of_unknowns
from opfpy.problems.program import Program


def objective_by_period(program: Program, net: Periods, x: Floats) -> Floats:
    """2 × periods: the objective, and what of it pays for soft limits."""
    grid, m = program.grid, program.sparsity.m
    period, costs = periods_of_unknowns(program, net)[: len(x)], program.costs(x)
    is_excess = np.zeros(len(x), dtype=bool)
    for group in program.groups.values():
        for _, excess in group.excess:
            is_excess[excess] = True
    shares = np.array(
        [np.bincount(period, each, net.count) for each in (costs, costs * is_excess)], dtype=float
    )
    if (is_loss := grid.term_row == m).any():  # give each period's losses a row of their own
        rows = grid.term_row + is_loss * net.period("branch", program.topology.branches.row[grid.term_branch])
        values = np.zeros(m + net.count)
        PowerEquations(replace(grid, term_row=as_indices(rows))).evaluate(x, values)
        shares[0] += values[m:]
    return shares
