"""Everything whose power the OPF decides, as generators, and the voltages that the net allows or holds."""

from __future__ import annotations

from typing import Any

import numpy as np

from opfcore.arrays import Floats, Mask, as_indices
from opfcore.sparse.sparse import components
from opfpy.errors import CaseError
from opfpy.network.model import LAYOUTS
from opfpy.network.topology import ISOLATED, PV, REFERENCE
from opfpy.sources.pandapower.grid import branch_ends, bus_rows_of, is_energised, is_supplied
from opfpy.sources.pandapower.private import PowerFlowGrid
from opfpy.sources.pandapower.tables import FLEXIBLE, flags, labels, listed, numbers, refuse

SIGNS = {"ext_grid": 1.0, "gen": 1.0, **FLEXIBLE, "xward": 1.0}  # in the order of the network's rows

_UNLIMITED = 1e9  # what pandapower's converters write for a missing limit on power
_NO_VMIN, _NO_VMAX = 0.0, 2.0  # and for one on voltage
_HAIR = 1e-10  # MW
_ROUNDING = 1e-6  # by which a stated value may miss a limit that it is meant to be at
_CURVE_COLUMNS = ("pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max")

Columns = dict[str, Any]


def limits(kind: str, table: Any, name: str, on: Mask) -> Floats:
    """The columns min_`name` and max_`name`, infinite where they state nothing."""
    pair = np.array([numbers(table, f"min_{name}", -np.inf), numbers(table, f"max_{name}", np.inf)])
    refuse(kind, table, on & (pair[0] > pair[1]), f"min_{name} is above max_{name}")
    pair[np.abs(pair) >= _UNLIMITED] *= np.inf
    return pair


def generators(net: Any, grid: PowerFlowGrid, room: float, unmodelled: list[str]) -> Columns:
    """The network's columns, with rows of `grid` for buses, and these:

    `kind` and `position` (in that table), `is_held` (the voltage, at `vg`), `is_slack`, `va`, `vmin`, `vmax`.
    """
    parts = [_of_kind(net, grid, kind, unmodelled) for kind in SIGNS if len(net[kind])]
    gen = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    for name, side in ("pmin", -1), ("pmax", 1), ("qmin", -1), ("qmax", 1):
        gen[name] += side * room
    # In MATPOWER's format, PMAX = 0 would make a controllable load hold its power factor.
    gen["pmax"][(gen["pmin"] < 0) & (gen["pmax"] == 0)] = _HAIR
    return gen


def _of_kind(net: Any, grid: PowerFlowGrid, kind: str, unmodelled: list[str]) -> Columns:
    table, sign = net[kind], SIGNS[kind]
    on, is_free = is_supplied(grid, table), flags(table, "controllable")
    is_slack = flags(table, "slack") if kind == "gen" else np.full(len(table), kind == "ext_grid")
    p, q = (numbers(table, name, 0) * numbers(table, "scaling", 1) for name in ("p_mw", "q_mvar"))
    chosen = on & is_free if kind in FLEXIBLE else on
    p_limits, q_limits = limits(kind, table, "p_mw", chosen), limits(kind, table, "q_mvar", chosen)
    is_fixed = ~is_free & ~is_slack
    beyond = _is_outside(p, p_limits) | (_is_outside(q, q_limits) & (kind in FLEXIBLE))
    if (beyond := beyond & on & is_fixed).any():
        names = listed(labels(kind, table.index[beyond]))
        unmodelled.append(f"the power limits of {names}: not controllable, and set outside them")
    p_limits[:, is_fixed] = p[is_fixed]
    columns: Columns = {name: np.zeros(len(table)) for name in LAYOUTS["gen"].inputs}
    if (curved := chosen & flags(table, "reactive_capability_curve")).any():
        _add_curves(net, kind, np.flatnonzero(curved), p, p_limits, q_limits, columns, unmodelled)
    vmin, vmax = limits(kind, table, "vm_pu", on)
    columns |= {
        "bus": grid.xward_rows if kind == "xward" else bus_rows_of(grid, table),
        "pg": sign * p, "qg": sign * q, "vg": numbers(table, "vm_pu"),
        "mbase": numbers(table, "sn_mva", net.sn_mva), "status": np.ones(len(table)),
        **dict(zip(("pmin", "pmax"), np.sort(sign * p_limits, axis=0) + 0.0, strict=True)),
        **dict(zip(("qmin", "qmax"), np.sort(sign * q_limits, axis=0) + 0.0, strict=True)),
        "element": labels(kind, table.index), "kind": np.full(len(table), kind, dtype=object),
        "position": np.arange(len(table)), "is_held": ~is_free, "is_slack": is_slack,
        "va": numbers(table, "va_degree", 0), "vmin": vmin, "vmax": vmax,
    }  # fmt: skip
    if kind in FLEXIBLE:  # these bring no set-point
        columns["vg"][:] = np.nan
    return {name: values[chosen] for name, values in columns.items()}


def _is_outside(values: Floats, pair: Floats) -> Mask:
    return (values < pair[0] - _ROUNDING) | (values > pair[1] + _ROUNDING)


def _add_curves(
    net: Any, kind: str, positions: np.ndarray, p: Floats, p_limits: Floats, q_limits: Floats,
    columns: Columns, unmodelled: list[str],
) -> None:  # fmt: skip
    """A capability curve that is straight between the P limits is MATPOWER's. Another is read at `p`."""
    table, curves, bent = net[kind], net.get("q_capability_curve_table"), []
    ids = numbers(table, "id_q_capability_characteristic")
    for position in positions:
        name = f"{kind} {table.index[position]}"
        points = () if curves is None else curves[numbers(curves, "id_q_capability_curve") == ids[position]]
        if not len(points):
            raise CaseError(f"{name}: q_capability_curve_table lacks its reactive capability curve")
        points = points.sort_values("p_mw", kind="stable")  # type: ignore[union-attr]
        knots, (low, high) = numbers(points, "p_mw"), p_limits[:, position].clip(-_UNLIMITED, _UNLIMITED)
        at = np.concatenate([[p[position].clip(low, high), low], knots.clip(low, high), [high]])
        sides = np.array([np.interp(at, knots, numbers(points, f"q_{end}_mvar")) for end in ("min", "max")])
        chords = [np.interp(at, [low, high], side[[1, -1]]) for side in sides]
        if not np.allclose(sides, chords, rtol=0, atol=_ROUNDING):
            bent.append(name)
            sides = sides[:, :1]
        elif np.ptp(sides, axis=1).any():
            corners = (low, high, *sides[:, 1], *sides[:, -1])
            for column, value in zip(_CURVE_COLUMNS, corners, strict=True):
                columns[column][position] = value
        q_limits[:, position] = q_limits[:, position].clip(sides[0].min(), sides[1].max())
    if bent:
        unmodelled.append(f"the bends in the capability curve of {listed(bent)}, which is read at p_mw")


def set_voltages(
    net: Any, grid: PowerFlowGrid, gen: Columns, room: float, unmodelled: list[str], keep_start: bool
) -> None:
    """Write into `grid.bus` the tightest of all limits at each bus, or the set-point that is held there."""
    bus, at = grid.bus, gen["bus"]
    own = grid.row_of_bus[net.bus.index.to_numpy(np.int64)]
    is_live = bus["type"][own] != ISOLATED
    stated = np.hstack([limits("bus", net.bus, "vm_pu", is_live), [gen["vmin"], gen["vmax"]]])
    rows, names = np.append(own, at), np.append(labels("bus", net.bus.index), gen["element"])
    bus["vmin"][:], bus["vmax"][:] = _NO_VMIN, _NO_VMAX
    np.maximum.at(bus["vmin"], rows, stated[0])
    np.minimum.at(bus["vmax"], rows, stated[1])

    held = np.flatnonzero(gen["is_held"])
    setpoint = _agreed(gen, held, "vg", len(bus["vm"]), "vm_pu")
    if (beyond := _is_outside(setpoint[rows], stated)).any():
        holders = gen["element"][held][np.isin(at[held], rows[beyond])]
        unmodelled.append(
            f"the voltage limits of {listed(names[beyond])}, outside which {listed(holders)} holds vm_pu"
        )
    bus["vmin"][at[held]], bus["vmax"][at[held]] = setpoint[at[held]] - room, setpoint[at[held]] + room
    if (crossed := (bus["vmin"] > bus["vmax"])[rows] & (bus["type"][rows] != ISOLATED)).any():
        crossed &= (rows == rows[crossed][0]) & np.isfinite(stated).any(axis=0)
        raise CaseError(f"no voltage is within the limits of all of {listed(names[crossed])}, at one bus")

    has_setpoint = np.flatnonzero(~np.isnan(gen["vg"]))[::-1]  # so that an ext_grid's is written last
    for chosen in (held,) if keep_start else (has_setpoint, held):
        bus["vm"][at[chosen]] = gen["vg"][chosen]
    gen["vg"] = bus["vm"][at]


def _agreed(gen: Columns, rows: np.ndarray, column: str, buses: int, name: str) -> Floats:
    """The value that these generators set at each bus, else NaN."""
    at, values = gen["bus"][rows], np.full(buses, np.nan)
    values[at] = gen[column][rows]
    if (differs := ~np.isclose(values[at], gen[column][rows])).any():
        names = listed(gen["element"][rows][at == at[differs][0]])
        raise CaseError(f"{names} are at one bus, and hold different values of {name}")
    return values


def set_references(grid: PowerFlowGrid, gen: Columns, with_angles: bool, keep_start: bool) -> None:
    """Each slack holds its angle, as in `runpp`, unless it is controllable or its active power has a limit.

    Then it is dispatched, and its angle follows. An island that has only such slacks keeps the first.
    """
    bus, at, slacks = grid.bus, gen["bus"], np.flatnonzero(gen["is_slack"])
    is_limited = np.isfinite(gen["pmin"]) | np.isfinite(gen["pmax"])
    is_offered = ~gen["is_held"] | is_limited
    island = components(len(bus["va"]), *map(as_indices, branch_ends(grid)[:, is_energised(grid)]))
    ranked = slacks[np.lexsort((at[slacks], is_offered[slacks]))]
    first = ranked[np.unique(island[at[ranked]], return_index=True)[1]]
    references = np.union1d(slacks[~is_offered[slacks]], first)
    bus["type"][at[slacks]] = PV
    bus["type"][at[references]] = REFERENCE
    # A gen has no angle of its own, so beside an ext_grid it takes that one's.
    stated = references[gen["kind"][references] == "ext_grid"] if with_angles else references[:0]
    angles = np.nan_to_num(_agreed(gen, stated, "va", len(bus["va"]), "va_degree"))
    if not keep_start:  # a start is only flat at the angle of its reference
        of_island = np.zeros(len(island))
        of_island[island[at[first]]] = angles[at[first]]
        bus["va"] = of_island[island]
    bus["va"][at[references]] = angles[at[references]]
