"""A limit after an outage, as a row in the base state's variables.

To the rest of the grid an outage is a few injections: the flows of the lost branches, the outputs of the lost
generators and the draw of the lost shunts. The model is linear, so every quantity moves by fixed multiples of
those, whatever the dispatch.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats
from opfpy.network.quantities import QUANTITIES
from opfpy.powerflow.dc.analysis import DCAnalysis
from opfpy.powerflow.limits import NAMES
from opfpy.powerflow.outage_list import Loss
from opfpy.problems import buses, objectives
from opfpy.problems.builder import Builder
from opfpy.problems.dc import parts as dc

_ALREADY_SOFT = 1e-4  # the price of soft limits in a search for the least violation, where hard ones cost 1


class Row(NamedTuple):
    """`flow_weights · flows + angle_weights · angles + output_weights · outputs <= bound`, in p.u."""

    branches: np.ndarray
    flow_weights: Floats
    buses: np.ndarray
    angle_weights: Floats
    gens: np.ndarray
    output_weights: Floats
    bound: float


def exact_rows(analysis: DCAnalysis, loss: Loss, sides: np.ndarray) -> list[Row]:
    """A side is twice a quantity, plus 1 for its upper limit. Each island must have one slack."""
    study, flow, limits, topology = analysis.study, analysis.flow, analysis.limits, analysis.outages.topology
    lost, stopped = np.array(loss.branches, dtype=int), np.array(loss.gens, dtype=int)
    draw = analysis.net.bus.gs[topology.buses.row[loss.shunts]] / analysis.net.base_mva
    # A column for each lost flow, for each lost output, and for the constant.
    injections = np.zeros((len(topology.island), len(lost) + len(stopped) + 1))
    injections[topology.gen_bus[stopped], len(lost) + np.arange(len(stopped))] = -1
    injections[loss.shunts, -1] = draw
    ends = flow.across[lost].toarray() if len(lost) else np.zeros((0, len(injections)))
    angles, by_transfer = flow.angles_for(injections), flow.angles_for(ends.T)
    slopes = flow.grid.susceptance[lost, None] * ends
    transfers: np.ndarray = np.linalg.solve(
        np.eye(len(lost)) - slopes @ by_transfer, np.eye(len(lost), injections.shape[1]) + slopes @ angles
    )
    moves = study.moves(sides // 2, angles + by_transfer @ transfers, lost, transfers)

    rows, none = [], np.zeros(0, dtype=int)
    for side, move in zip(sides.tolist(), moves, strict=True):
        quantity, sign = side // 2, 1.0 if side % 2 else -1.0
        name, bound = NAMES[limits.name[quantity]], (limits.upper if sign > 0 else limits.lower)[quantity]
        if name == "pg":
            rows.append(_slack_row(analysis, loss, draw, quantity, sign))
            continue
        branches, weights = study.flows_in(quantity)
        across = np.searchsorted(topology.branches.row, limits.element[quantity])
        at = np.array([topology.from_bus[across], topology.to_bus[across]]) if name == "angle" else none
        rows.append(
            Row(
                np.append(branches, lost), sign * np.append(weights, move[: len(lost)]),
                at, sign * np.array([1.0, -1.0])[: len(at)],
                stopped, sign * move[len(lost) : -1], sign * (bound - move[-1]),
            )
        )  # fmt: skip
    return rows


def _slack_row(analysis: DCAnalysis, loss: Loss, draw: Floats, quantity: int, sign: float) -> Row:
    """What is left of the slack bus's generators makes up for all that their island loses."""
    net, topology, none = analysis.net, analysis.outages.topology, np.zeros(0, dtype=int)
    island = topology.island[topology.gen_bus]
    own = island[np.searchsorted(topology.gens.row, analysis.limits.element[quantity])]
    is_lost = np.isin(np.arange(len(island)), loss.gens)
    is_left = analysis.schedule.is_slack[topology.gen_bus] & ~is_lost & (island == own)
    gens = np.flatnonzero(is_left | (is_lost & (island == own)))
    reach = (net.gen.pmax if sign > 0 else net.gen.pmin)[topology.gens.row[is_left]].sum() / net.base_mva
    bound = sign * (reach + draw[topology.island[loss.shunts] == own].sum())
    return Row(none, np.zeros(0), none, np.zeros(0), gens, np.full(len(gens), sign), bound)


def _in_blocks(parts: Builder, variables: np.ndarray) -> np.ndarray:
    """A twin of each, in a block. Eliminated on its own, an output would tie the buses of all its rows."""
    count = len(variables)
    block = parts.own_blocks(2 * count)[::2]
    twins = parts.add_variables(count, -np.inf, np.inf, 0.0, block=block)
    ties = parts.add_rows(count, 0.0, 0.0, block=block)
    parts.add_linear(ties, twins, 1.0)
    parts.add_linear(ties, variables, -1.0)
    return twins


class OutageRows:
    """Adds rows to a DC OPF. With `least_violation`, their excesses become the objective."""

    def __init__(
        self, rows: list[Row], names: np.ndarray, payers: np.ndarray, soft: Mapping[str, float],
        least_violation: bool,
    ) -> None:  # fmt: skip
        """Rows with one of `payers` pay once, for the largest excess. `soft` has prices by family."""
        self._rows, self._payers, self._least_violation = rows, payers, least_violation
        self._prices = np.array([soft.get(QUANTITIES[name].family, np.inf) for name in NAMES])[names]
        self.is_soft = np.isfinite(self._prices)

    def __call__(self, parts: Builder) -> None:
        branches, flow_weights, at, angle_weights, gens, output_weights, bounds = zip(
            *self._rows, strict=True
        )
        self.index = index = parts.add_rows(len(bounds), -np.inf, bounds)

        def joined(elements: tuple[np.ndarray, ...], weights: tuple[Floats, ...]) -> tuple[np.ndarray, ...]:
            return (
                index.repeat([len(each) for each in elements]),
                np.concatenate(elements),
                np.concatenate(weights),
            )

        rows, elements, weights = joined(branches, flow_weights)
        dc.add_flows(parts, rows, elements, weights)
        rows, elements, weights = joined(at, angle_weights)
        parts.add_voltage_terms(rows, elements, "va", weights)
        rows, elements, weights = joined(gens, output_weights)
        used, which = np.unique(elements, return_inverse=True)
        parts.add_linear(rows, _in_blocks(parts, parts.groups["pg"].index[used])[which], weights)

        prices = self._prices
        if self._least_violation:
            prices = np.where(self.is_soft, _ALREADY_SOFT, 1.0)
            parts.polynomials.clear()
            parts.constant = parts.price_guess = 0
            objectives.scale_objective(parts, objectives.PRICE, resolution=10)
            buses.add_references(parts)  # again, for the spring that has just been cleared
            for excess, _ in parts.penalised:
                parts.add_linear_cost(excess, _ALREADY_SOFT)
        self._giving = giving = np.flatnonzero(np.isfinite(prices))
        _, first, self._payer = np.unique(self._payers[giving], return_index=True, return_inverse=True)
        self._excess, self._paid = parts.add_variables(len(first), 0.0, np.inf, 0.0), prices[giving[first]]
        parts.add_linear(index[giving], self._excess[self._payer], -1.0)
        parts.add_linear_cost(self._excess, np.sign(parts.objective_scale) * self._paid)

    def penalty(self, x: Floats) -> float:
        return float(self._paid @ x[self._excess])
