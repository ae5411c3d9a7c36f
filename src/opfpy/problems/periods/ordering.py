"""The order in which the KKT matrix of coupled periods is factorised.

Each period's grid goes first, and leaves a dense matrix on what ties it to its neighbours: the outputs that
ramp, and the storage units' energy balances. Those are then eliminated period by period, so that the work
grows in proportion to the periods. With the outputs as the ties a grid touches one such set; with the ramp
rows it would touch two, at four times the work.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from opfcore.arrays import Indices, Mask, as_indices
from opfcore.backends import Kernels
from opfcore.kkt.layout import LOOSE, Sparsity
from opfcore.linear.blocks import BlockPattern
from opfcore.sparse.sparse import components
from opfpy.network.model import bus_rows
from opfpy.network.periods import Periods
from opfpy.problems.program import Program

# Within a period. The reference waits for the outputs: without them its active balance has no pivot.
_GRID, _TIE, _REFERENCE = range(3)


def periods_of_unknowns(program: Program, net: Periods) -> Indices:
    """Each variable and row belongs to the period of the buses that it reaches without crossing a tie."""
    sparsity, buses = program.sparsity, program.topology.buses
    is_tie = np.zeros(sparsity.m, dtype=bool)
    for name in program.groups.keys() & {"ramping", "energy_balance"}:
        is_tie[program.groups[name].index] = True
    inner = ~is_tie[sparsity.jacobian_row]
    part = components(
        len(program.lower),
        sparsity.jacobian_column[inner],
        as_indices(sparsity.n + sparsity.jacobian_row[inner]),
    )
    period = np.zeros(len(part), dtype=np.int32)
    period[part[program.unknowns(program.groups["p_balance"])]] = net.period("bus", buses.row)
    return period[part]


def by_periods(program: Program, net: Periods, kernels: Kernels, admitted: Mask | None = None) -> Sparsity:
    """The program's structure, with the ties in blocks and the blocks in order.

    Ramp rows that are not `admitted` tie nothing, and the caller must lift their limits.
    """
    sparsity, topology, size = program.sparsity, program.topology, program.sparsity.block_size
    ramps = program.groups["ramping"]
    if admitted is not None:
        sparsity = _untied(sparsity, ramps.index[~admitted])
    bus_count, each = len(topology.buses.row), len(net.bus) // net.count
    rank = _bus_ranks(program, each, kernels)
    ties, at = _ties(program, net, ramps.elements.row if admitted is None else ramps.elements.row[admitted])
    # Neighbours in the elimination tree share a block, so that few of the grid's columns reach it.
    sequence = np.lexsort((rank[at % each], at // each))
    ties, tie_period = ties[sequence], at[sequence] // each
    place = np.arange(len(ties)) - np.searchsorted(tie_period, tie_period)
    block = sparsity.block.copy()
    block[ties] = block.max() + np.cumsum(place % size == 0)
    members = np.flatnonzero(block != LOOSE)
    used = np.bincount(block[members]) > 0  # a tie may have left a block empty
    block[members] = (np.cumsum(used) - 1)[block[members]]

    period, stage, position = np.zeros((3, np.count_nonzero(used)), dtype=int)
    if used[bus_count : sparsity.block.max() + 1].any():  # of interfaces, reserve zones and the like
        np.maximum.at(period, block[members], periods_of_unknowns(program, net)[members])
    period[block[ties]] = tie_period
    period[:bus_count], row = np.divmod(topology.buses.row, each)
    position[:bus_count] = topology.buses.contingency * each + rank[row]
    stage[bus_count:], stage[topology.references] = _TIE, _REFERENCE
    return replace(sparsity, block=block, order=as_indices(np.lexsort((position, stage, period))))


def _untied(sparsity: Sparsity, rows: np.ndarray) -> Sparsity:
    """With all the entries of each of these rows in one column, where they cancel."""
    chosen, column_of = np.zeros(sparsity.m, dtype=bool), np.empty(sparsity.m, dtype=np.int32)
    chosen[rows] = True
    entries, columns = np.flatnonzero(chosen[sparsity.jacobian_row]), sparsity.jacobian_column.copy()
    column_of[sparsity.jacobian_row[entries]] = columns[entries]
    columns[entries] = column_of[sparsity.jacobian_row[entries]]
    return replace(sparsity, jacobian_column=columns)


def _ties(program: Program, net: Periods, ramping: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns that tie periods together, and the row of the bus of each."""
    outputs, is_tied = program.groups["pg"], np.zeros(len(net.gen), dtype=bool)
    is_tied[ramping] = is_tied[ramping - len(net.gen) // net.count] = True
    tied = np.flatnonzero(is_tied[outputs.elements.row[outputs.elements.in_base]])
    ties = [(outputs.variables if outputs.is_row else outputs.index)[tied]]
    numbers = [net.gen.bus[outputs.elements.row[tied]]]
    if balances := program.groups.get("energy_balance"):
        ties.append(program.unknowns(balances))
        numbers.append(net.storage.bus)
    return np.concatenate(ties), bus_rows(net, np.concatenate(numbers))


def _bus_ranks(program: Program, count: int, kernels: Kernels) -> np.ndarray:
    """The place of each of a period's buses in a fill-reducing order, which serves all periods."""
    topology = program.topology
    row = topology.buses.row % count
    first = row[np.append(topology.from_bus, topology.dcline_from)]
    second = row[np.append(topology.to_bus, topology.dcline_to)]
    low, high = np.divmod(np.unique(np.minimum(first, second) * count + np.maximum(first, second)), count)
    apart = low != high
    pattern = BlockPattern(
        count, 1, as_indices(high[apart]), as_indices(low[apart]), np.zeros(count, dtype=bool)
    )
    return np.argsort(kernels.order(pattern))
