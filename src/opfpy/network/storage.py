"""Storage units: as users state them, and as a case holds them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from opfpy.errors import CaseError
from opfpy.network.model import Network, bus_rows
from opfpy.network.table import Table
from opfpy.network.topology import ISOLATED
from opfpy.network.unread import UNMODELLED_FIELD, stated_omissions
from opfpy.options import checks

# A table of units has these columns, in MW, MVAr and MWh. `final` is the least content at the end.
UNIT_COLUMNS = (
    "bus", "charge_max", "discharge_max", "qmin", "qmax", "charge_efficiency", "discharge_efficiency",
    "energy_min", "energy_max", "initial", "final",
)  # fmt: skip
# Optional columns of `gen`, in MWh, for the rows that stand for storage units; NaN in the others.
ENERGY_COLUMNS = ("energy_min", "energy_max", "energy_initial")
ENERGY_LEFT_OUT = "the energy limits"  # so begins what a single OPF says of them
_POWERMODELS = (
    "bus", "ps", "qs", "initial", "energy_max", "charge_max", "discharge_max", "charge_efficiency",
    "discharge_efficiency", "thermal_rating", "qmin", "qmax", "r", "x", "p_loss", "q_loss", "status",
)  # fmt: skip


@dataclass(frozen=True)
class Storage:
    """A battery or a pumped storage plant, for `solve_series`.

    In a period its content moves by `hours * (c * charge_efficiency - d / discharge_efficiency)`, where it
    charges c or discharges d MW at the grid.

    Parameters
    ----------
    bus : int
        The number of its bus.
    power : float
        The most that it charges or discharges, MW.
    energy : float
        The most that it holds, MWh.
    initial : float, default 0.5
        Its content before the first period, as a share of `energy`.
    final : float, optional
        The least share after the last period; by default `initial`.
    charge_efficiency, discharge_efficiency : float, default 1
    reactive : float, default 0
        It gives or takes up to this many MVAr, in the AC model.

    Examples
    --------
    >>> battery = opfpy.Storage(bus=5, power=10, energy=40)
    >>> series = opfpy.solve_series("ieee30", {"scale": [0.6, 1.0]}, storage=[battery])
    >>> series.storage.p[:, 0].round(1)
    array([-10.,  10.])
    """

    bus: int
    power: float
    energy: float
    initial: float = 0.5
    final: float | None = None
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    reactive: float = 0.0

    def __post_init__(self) -> None:
        checks.whole("a Storage's bus", checks.number("a Storage's bus", self.bus, 0, 2.0**53))
        for name in "power", "energy", "reactive":
            checks.number(f"a Storage's {name}", getattr(self, name), least=0)
        checks.number("a Storage's initial, a share of its energy,", self.initial, 0, 1)
        if self.final is not None:
            checks.number("a Storage's final, a share of its energy,", self.final, 0, 1)
        for name in "charge_efficiency", "discharge_efficiency":
            checks.positive(f"a Storage's {name}", getattr(self, name))
            checks.number(f"a Storage's {name}", getattr(self, name), 0, 1)


def storage_units(net: Network, given: Any) -> tuple[Network, Table]:
    """The units of the option `storage`, and the network without what they took from it."""
    if isinstance(given, str) and given == "case":
        net, units = _from_generators(net) if ENERGY_COLUMNS[1] in net.gen else _from_case(net)
    else:
        wanted = 'a list of opfpy.Storage, or "case"'
        listed = [given] if isinstance(given, Storage) else () if given is None else given
        listed = checks.sequence("storage", listed, wanted)
        if not all(isinstance(each, Storage) for each in listed):
            raise checks.bad("storage", given, wanted)
        units = _from_list(listed)
    _check(net, units)
    return net, Table(vars(units) | {"bus": units.bus.astype(np.int64)})


def _from_list(listed: Sequence[Storage]) -> Table:
    rows = [
        (
            each.bus, each.power, each.power, -each.reactive, each.reactive, each.charge_efficiency,
            each.discharge_efficiency, 0, each.energy, each.energy * each.initial,
            each.energy * (each.initial if each.final is None else each.final),
        )
        for each in listed
    ]  # fmt: skip
    return Table(dict(zip(UNIT_COLUMNS, np.array(rows, float).reshape(-1, len(UNIT_COLUMNS)).T, strict=True)))


def _from_generators(net: Network) -> tuple[Network, Table]:
    """Those that stand for a storage unit in a single OPF. They keep their rows, and are switched off."""
    gen = net.gen
    rows = np.flatnonzero(~np.isnan(gen[ENERGY_COLUMNS[1]]) & (gen.status > 0))
    least, most, initial = (gen[name][rows] for name in ENERGY_COLUMNS)
    lossless = np.ones(len(rows))
    columns = (
        gen.bus[rows], -gen.pmin[rows], gen.pmax[rows], gen.qmin[rows], gen.qmax[rows], lossless, lossless,
        least, most, initial, initial,
    )  # fmt: skip
    left_out = [text for text in stated_omissions(net.extra) if not text.startswith(ENERGY_LEFT_OUT)]
    if net.gencost is not None and net.gencost[rows, 4:].any():
        left_out.append("the costs of storage units")
    status = gen.status.copy()
    status[rows] = 0
    net = replace(net, gen=gen.with_columns(status=status), extra=net.extra | {UNMODELLED_FIELD: left_out})
    return net, Table(dict(zip(UNIT_COLUMNS, columns, strict=True)))


def _from_case(net: Network) -> tuple[Network, Table]:
    """PowerModels' table. A unit that is out of service keeps its row, with no power."""
    if not np.size(net.extra.get("storage", ())):
        raise CaseError(
            f'storage="case": {net.name} has no storage units that can be controlled. Give a list of '
            f"opfpy.Storage."
        )
    try:
        matrix = np.atleast_2d(np.asarray(net.extra["storage"], dtype=float))
        given = dict(zip(_POWERMODELS, matrix.T[: len(_POWERMODELS)], strict=True))
    except (TypeError, ValueError):
        raise CaseError(
            f"the storage table of {net.name} must have PowerModels' {len(_POWERMODELS)} columns of numbers"
        ) from None
    running = given["status"] != 0
    rating = np.where(running, np.where(given["thermal_rating"] > 0, given["thermal_rating"], np.inf), 0)
    units = {
        name: given[name].clip(-rating, rating) for name in ("charge_max", "discharge_max", "qmin", "qmax")
    }
    units = given | units | {"energy_min": np.zeros(len(rating)), "final": given["initial"]}
    left_out = stated_omissions(net.extra)
    if any(given[name][running].any() for name in ("r", "x", "p_loss", "q_loss")):
        left_out.append("the impedance and the standing losses of storage units")
    corner = np.hypot(
        np.maximum(units["charge_max"], units["discharge_max"]), np.maximum(units["qmax"], -units["qmin"])
    )
    if (corner > rating).any():
        left_out.append("the thermal rating of storage units on P and Q together (it limits each alone)")
    extra = {name: value for name, value in net.extra.items() if name != "storage"}
    extra |= {UNMODELLED_FIELD: left_out} if left_out else {}
    return replace(net, extra=extra), Table({name: units[name] for name in UNIT_COLUMNS})


def _check(net: Network, units: Table) -> None:
    rows = bus_rows(net, units.bus)
    efficiency = np.array([units.charge_efficiency, units.discharge_efficiency])
    rules = {
        "its bus {bus:.15g} does not exist": rows >= 0,
        "its bus {bus:.15g} is out of service": net.bus.type[rows] != ISOLATED,
        "it needs finite limits on its power, which allow 0": np.isfinite(
            units.charge_max + units.discharge_max
        )
        & (np.minimum(units.charge_max, units.discharge_max) >= 0),
        "qmin {qmin:g} must not be above qmax {qmax:g}": units.qmin <= units.qmax,
        "its efficiencies must be above 0 and at most 1": ((efficiency > 0) & (efficiency <= 1)).all(axis=0),
        "it holds {initial:g} MWh, outside its range of {energy_min:g} to {energy_max:g}": (
            np.isfinite(units.initial)
            & (units.energy_min <= units.initial)
            & (units.initial <= units.energy_max)
        ),
    }
    for cause, holds in rules.items():
        if not holds.all():
            row = holds.argmin()
            raise CaseError(f"storage {row}: " + cause.format(**{name: units[name][row] for name in units}))
