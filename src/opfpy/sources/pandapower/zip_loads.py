"""Loads that depend on the voltage: the shares const_i_… and const_z_… of each load's power."""

from __future__ import annotations

from typing import Any

import numpy as np

from opfcore.arrays import Floats, Mask
from opfpy.sources.pandapower.grid import bus_rows_of, is_supplied
from opfpy.sources.pandapower.private import PowerFlowGrid
from opfpy.sources.pandapower.tables import flags, labels, listed, numbers, refuse


def shares(load: Any) -> Floats:
    """Constant current and constant impedance × P and Q × loads. Older nets have one share for both."""

    def percent(law: str, power: str) -> Floats:
        own = numbers(load, f"const_{law}_{power}_percent", 0)
        return np.where(own != 0, own, numbers(load, f"const_{law}_percent", 0))

    return np.array([[percent(law, power) for power in "pq"] for law in "iz"]) / 100


def depends_on_voltage(load: Any) -> Mask:
    return shares(load).any(axis=(0, 1)) & flags(load, "in_service")


class ZipLoads:
    """Moves those shares out of the constant power of the grid's buses."""

    def __init__(self, net: Any, grid: PowerFlowGrid, unmodelled: list[str]) -> None:
        load, self._grid = net.load, grid
        self._at, on = bus_rows_of(grid, load), is_supplied(grid, load)
        stated, is_free = depends_on_voltage(load) & on, flags(load, "controllable")
        if (stated & is_free).any():
            names = listed(labels("load", load.index[stated & is_free]))
            unmodelled.append(f"the voltage dependence of {names}: a controllable load draws constant power")
        self._chosen = stated & ~is_free
        self._shares = shares(load) * self._chosen
        refuse("load", load, (self._shares.sum(axis=0) > 1 + 1e-9).any(axis=0), "its shares exceed 100%")
        self._stated = np.array([numbers(load, "p_mw", 0), numbers(load, "q_mvar", 0)])
        if self._chosen.any():
            self._move_shares(self._stated * numbers(load, "scaling", 1))
            if (mixed := self._differs_from_runpp(on)).any():
                unmodelled.append(
                    f"runpp's reading of {listed(labels('load', load.index[mixed]))}: it spreads the mean "
                    f"voltage "
                    "dependence of a bus's loads over all the power there, and opfpy gives each load its own"
                )

    def _per_bus(self, values: np.ndarray) -> Floats:
        return np.bincount(self._at[values != 0], values[values != 0], len(self._grid.bus["pd"])).astype(
            float
        )

    def _move_shares(self, power: Floats) -> None:
        bus = self._grid.bus
        for law, of_law in zip("iz", self._shares * power, strict=True):
            for name, part in zip(("pd", "qd"), of_law, strict=True):
                bus[f"{name}_{law}"] = self._per_bus(part)
                bus[name] -= bus[f"{name}_{law}"]

    def _differs_from_runpp(self, on: Mask) -> Mask:
        bus, loads = self._grid.bus, np.maximum(self._per_bus(on * 1.0), 1)
        differs = np.zeros(len(loads), dtype=bool)
        for law, of_law in zip("iz", self._shares, strict=True):
            for name, share in zip(("pd", "qd"), of_law, strict=True):
                total = bus[name] + bus[f"{name}_i"] + bus[f"{name}_z"]
                differs |= ~np.isclose(self._per_bus(share) / loads * total, bus[f"{name}_{law}"], atol=1e-9)
        return self._chosen & differs[self._at]

    def write_drawn(self, vm: Floats, powers: dict[str, Floats]) -> None:
        """Put what they draw at the grid's voltages, before `scaling`, among the `powers` of the results."""
        if self._chosen.any():
            at = vm[self._at[self._chosen]]
            current, impedance = self._shares[:, :, self._chosen]
            drawn = self._stated[:, self._chosen] * (1 + current * (at - 1) + impedance * (at**2 - 1))
            powers.setdefault("load", np.full((len(self._chosen), 2), np.nan))[self._chosen] = drawn.T
