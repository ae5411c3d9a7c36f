"""pandapower's DC lines. As in its power flow, one runs from its to bus unless `p_mw` is positive."""

from __future__ import annotations

from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.errors import CaseError
from opfpy.network.table import Table
from opfpy.network.topology import PV, REFERENCE
from opfpy.sources.pandapower.costs import Costs, matrix, polynomial_row
from opfpy.sources.pandapower.generators import limits
from opfpy.sources.pandapower.grid import bus_rows_of, is_supplied
from opfpy.sources.pandapower.private import PowerFlowGrid
from opfpy.sources.pandapower.tables import labels, listed, numbers, refuse

_SIDES = ("from", "to")


class Links:
    """The DC lines that are supplied at both ends. In `columns`, buses are rows of the grid."""

    def __init__(self, net: Any, grid: PowerFlowGrid, unmodelled: list[str]) -> None:
        table = net.dcline
        from_is_on, to_is_on = (is_supplied(grid, table, f"{side}_bus") for side in _SIDES)
        if (dangling := from_is_on != to_is_on).any():
            names = listed(labels("dcline", table.index[dangling]))
            unmodelled.append(f"{names}, since no slack feeds the grid at one of its ends")
        self._is_on = from_is_on & to_is_on
        table = table[self._is_on]
        self._is_forward = numbers(table, "p_mw") > 0
        sent, standing = np.abs(numbers(table, "p_mw")), numbers(table, "loss_mw")
        lost, everyone = numbers(table, "loss_percent") / 100, np.ones(len(table), bool)
        refuse("dcline", table, lost >= 1, "loss_percent must be below 100")
        self._at = self._swapped([bus_rows_of(grid, table, f"{side}_bus") for side in _SIDES])
        vm = self._swapped([numbers(table, f"vm_{side}_pu") for side in _SIDES])
        # The limits are of a generator at each end: they count what is injected.
        qmin, qmax = map(
            self._swapped,
            np.stack([limits("dcline", table, f"q_{side}_mvar", everyone) for side in _SIDES], 1),
        )
        self.columns: dict[str, Any] = {
            "from_bus": self._at[0], "to_bus": self._at[1], "status": np.ones(len(table)),
            "pf": sent, "pt": sent * (1 - lost) - standing, "qf": 0 * sent, "qt": 0 * sent,
            "vf": vm[0], "vt": vm[1], "pmin": (standing / (1 - lost)).clip(0),
            "pmax": numbers(table, "max_p_mw", np.inf) * numbers(table, "max_loading_percent", 100) / 100,
            "qminf": qmin[0], "qmaxf": qmax[0], "qmint": qmin[1], "qmaxt": qmax[1],
            "loss0": standing, "loss1": lost, "element": labels("dcline", table.index),
        }  # fmt: skip

    def _swapped(self, pair: Any) -> np.ndarray:
        """From the net's two sides to the sending and the receiving end, or back."""
        return np.where(self._is_forward, pair, pair[::-1])

    def hold_voltages(self, bus: dict[str, Floats]) -> None:
        """For a power flow, where no generator does so."""
        is_free = ~np.isin(bus["type"][self._at], (PV, REFERENCE))
        bus["vm"][self._at[is_free]] = np.array([self.columns["vf"], self.columns["vt"]])[is_free]
        bus["type"][self._at[is_free]] = PV

    def costs(self, costs: Costs) -> Floats | None:
        """A stated cost is in `p_from_mw`. With no costs in the net, the losses count as generation does."""
        rows, columns = [], (self.columns[name] for name in ("element", "loss0", "loss1"))
        for is_forward, name, standing, lost in zip(self._is_forward, *columns, strict=True):
            if costs.has(name, "q"):
                raise CaseError(f"{name} has a cost on reactive power, which opfpy cannot price")
            if not costs.are_stated:
                rows.append(polynomial_row([-lost, -standing]))
            else:
                rows.append(costs.row(name, "p", *((1.0, 0.0) if is_forward else (lost - 1, standing))))
        return matrix(rows) if rows else None

    def write_results(self, net: Any, solved: Table) -> None:
        """Needs `res_bus`."""
        table = net.dcline[self._is_on]
        columns: dict[str, Floats] = {}
        p, q = self._swapped([solved.pf, -solved.pt]), self._swapped([-solved.qf, -solved.qt])
        for side, p_mw, q_mvar in zip(_SIDES, p, q, strict=True):
            at = net.res_bus.loc[table[f"{side}_bus"]]
            columns |= {f"p_{side}_mw": p_mw, f"q_{side}_mvar": q_mvar}
            columns |= {f"vm_{side}_pu": at.vm_pu.to_numpy(), f"va_{side}_degree": at.va_degree.to_numpy()}
        for name, values in (columns | {"pl_mw": p.sum(axis=0)}).items():
            net.res_dcline[name] = 0.0
            net.res_dcline.loc[table.index, name] = values
