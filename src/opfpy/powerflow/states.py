"""The solved networks after contingencies, each made when it is read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.network.loads import scaled_loads
from opfpy.network.model import Network, bus_rows
from opfpy.network.quantities import per_unit_size
from opfpy.network.topology import ISOLATED, REFERENCE
from opfpy.powerflow.analysis import Analysis
from opfpy.powerflow.flow import power_flow
from opfpy.powerflow.outage_list import OutageList
from opfpy.problems.options import ProblemOptions
from opfpy.problems.solution import Solution
from opfpy.problems.tables import SolvedTables
from opfpy.results.data import Recipe, Security
from opfpy.results.result import Result

_CLEARED = {"branch": ("status", "pf", "qf", "pt", "qt"), "gen": ("status", "pg", "qg")}


def recipe_for(positions: list[int], options: ProblemOptions, participation: Floats | None) -> Recipe:
    return Recipe(
        positions, options.contingency_rating, options.contingency_voltage, options.flow_limit,
        options.ignore, options.q_limits, participation,
    )  # fmt: skip


def attach_states(result: Result) -> None:
    """Let `security.states` also make those that the result has a recipe for."""
    if result.security and result._recipe:
        result.security = replace(result.security, states=States(result, result.security, result._recipe))


class States(Mapping[int, Network]):
    """By position in the list of contingencies. Each read is a power flow; none is kept."""

    def __init__(self, optimum: Result, security: Security, recipe: Recipe) -> None:
        """Later changes to the optimum's network do not count."""
        self.made = dict(security.states)  # those of copies, which a file stores
        self.pending = {position: security.contingencies[position] for position in recipe.positions}
        factors = None if recipe.participation is None else dict(enumerate(recipe.participation.tolist()))
        self.options = ProblemOptions(
            contingency_rating=recipe.rating, contingency_voltage=recipe.voltage, participation=factors,
            flow_limit=recipe.flow_limit, ignore=recipe.ignore, q_limits=recipe.q_limits,
        )  # fmt: skip
        self._optimum = replace(optimum, network=optimum.network.copy(), security=None, _memory=None)

    def __iter__(self) -> Iterator[int]:
        return iter(sorted({*self.pending, *self.made}))

    def __len__(self) -> int:
        return len({*self.pending, *self.made})

    def __contains__(self, position: object) -> bool:
        return position in self.pending or position in self.made

    def __repr__(self) -> str:
        return f"<the states after {len(self)} contingencies>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_analysis"}

    @cached_property
    def _analysis(self) -> Analysis:
        optimum = self._optimum
        outages = OutageList(optimum.network, list(self.pending.values()), self.options, after_opf=True)
        return Analysis(optimum.network, optimum, outages, self.options, optimum.tol)

    def __getitem__(self, position: int) -> Network:
        if position in self.made or position not in self.pending:
            return self.made[position]
        if self._optimum.model == "dc":
            return self._dc_state(position)
        analysis, net = self._analysis, self._optimum.network
        study, loss = analysis.study, analysis.outages.losses[list(self.pending).index(position)]
        if (state := study.run(loss)) is None:
            raise ArithmeticError(f"the power flow after contingency {position} did not converge")
        with study.without(loss):
            solved = SolvedTables(Solution(study.program, state.x, self._multipliers(position))).network()
        solved.gen = solved.gen.with_columns(
            **{name: net.gen[name].copy() for name in ("pmin", "pmax", "qmin", "qmax")}
        )
        topology, bus = analysis.outages.topology, solved.bus
        for name, rows in (
            ("branch", topology.branches.row[loss.branches]),
            ("gen", topology.gens.row[loss.gens]),
        ):
            for column in _CLEARED[name]:
                getattr(solved, name)[column][rows] = 0
        shunts, dead = topology.buses.row[loss.shunts], topology.buses.row[loss.buses]
        bus.gs[shunts] = bus.bs[shunts] = bus.vm[dead] = bus.va[dead] = 0
        bus.type[dead], is_alive = ISOLATED, np.ones(len(bus))
        bus.type[topology.buses.row[topology.gen_bus[list(state.stand_ins)]]] = REFERENCE
        is_alive[dead] = 0
        solved.bus = bus.with_columns(**scaled_loads(bus, is_alive))
        return solved

    def _dc_state(self, position: int) -> Network:
        net = self._optimum.network.copy()
        for kind, index in self.pending[position]:
            if kind == "shunt":
                row = bus_rows(net, [index])
                net.bus.gs[row] = net.bus.bs[row] = 0
            else:
                getattr(net, kind).status[index] = 0
        return power_flow(net, model="dc", ignore=self.options.ignore).network

    def _multipliers(self, position: int) -> np.ndarray:
        """Those of the state's limits, on the rows of the limit program."""
        program, limits = self._analysis.study.program, self._analysis.limits
        multipliers = np.zeros(len(program.lower))
        for name, reading in self._optimum._readings.items():
            for k in np.flatnonzero((reading.contingency == position) & (reading.multiplier != 0)):
                rows = limits.program_row[limits.named(name) & (limits.element == reading.row[k])]
                multipliers[program.sparsity.n + rows] = reading.multiplier[k] * per_unit_size(
                    name, limits.base_mva
                )
        return multipliers
