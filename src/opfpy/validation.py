"""Finds every mistake in a network before a kernel sees it.

Each rule is one mask of the rows that obey it. A sound network pays only for the masks: which elements
are in service, and what to say, is worked out after a rule fails.
"""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real

import numpy as np

from opfpy.errors import CaseError
from opfpy.network import LAYOUTS, STRUCT_ARRAYS, Network, bus_rows
from opfpy.table import Table, is_whole

_MOST_LISTED = 30
_MOST_PER_RULE = 10
_ISOLATED = 4
_PIECEWISE, _POLYNOMIAL = 1, 2
# A point of a piecewise cost may lie above the chord of its neighbours by this share of the largest cost.
_CONVEXITY_NOISE = 1e-4
_BUS_COLUMNS = {"gen": ("bus",), "branch": ("from_bus", "to_bus"), "dcline": ("from_bus", "to_bus")}
_INPUTS = {key: frozenset(layout.inputs) for key, layout in LAYOUTS.items()}

_Cause = str | Callable[[int], str]


def validate(net: Network) -> None:
    """Raise one `CaseError` that lists the mistakes in `net`, if there are any."""
    report = _Report(net)
    _check_structure(report)
    report.raise_if_any()
    with np.errstate(all="ignore"):
        _check_numbering(report)
        _check_buses(report)
        _check_generators(report)
        _check_branches(report)
        _check_costs(report, "gencost", "gen")
        if len(net.dcline):
            _check_dclines(report)
        _check_costs(report, "dclinecost", "dcline")
        if "reserves" in net.extra and _has_arrays(report, "reserves", optional="qty"):
            _check_reserves(report)
        if "if" in net.extra and _has_arrays(report, "if"):
            _check_interfaces(report)
    report.raise_if_any()


class _Report:
    """Collects mistakes and words them."""

    def __init__(self, net: Network) -> None:
        self.net = net
        self.count = 0
        self.listed: list[tuple[int, str]] = []  # line (0 if unknown) and text

    def add(self, key: str, text: str) -> None:
        """Note a mistake in the field `key` as a whole."""
        self.count += 1
        self.listed.append((self.net.origin.line(key) if self.net.origin else 0, text))

    def require(self, key: str, ok: np.ndarray, cause: _Cause, *, always: bool = False) -> None:
        """Note the rows of `key` that are not `ok`: those in service, or `always` all of them.

        A `cause` that is text may name the table's columns in braces.
        """
        if np.count_nonzero(ok) == len(ok):
            return
        rows = np.flatnonzero(~ok if always else ~ok & self.in_service(key))
        self.count += len(rows)
        for row in rows[:_MOST_PER_RULE].tolist():
            line = self.net.origin.line(key, row, len(ok)) if self.net.origin else 0
            text = cause.format_map(self._values(key, row)) if isinstance(cause, str) else cause(row)
            self.listed.append((line, f"{self._element(key, row)}: {text}"))

    def finite(self, key: str, *names: str, always: bool = False) -> None:
        table = getattr(self.net, key)
        for name in names:
            ok = np.isfinite(getattr(table, name))
            if np.count_nonzero(ok) != len(ok):
                self.require(key, ok, f"{name} is {{{name}}}, not a finite number", always=always)

    def ordered(self, key: str, low: str, high: str) -> None:
        """Require a pair of limits between which a finite number lies."""
        table = getattr(self.net, key)
        lower, upper = getattr(table, low), getattr(table, high)
        ok = upper - lower >= 0  # false for NaN too, and for two infinite limits of one sign
        if np.count_nonzero(ok) != len(ok):
            crossed = lower > upper
            self.require(
                key, ~crossed, f"the minimum {low} = {{{low}}} is above the maximum {high} = {{{high}}}"
            )
            self.require(
                key, ok | crossed, f"{low} = {{{low}}} and {high} = {{{high}}} are not usable limits"
            )

    def in_service(self, key: str) -> np.ndarray:
        net = self.net
        live = net.bus.type != _ISOLATED
        if key == "bus":
            return live
        if key.endswith("cost"):
            return np.resize(self.in_service(key.removesuffix("cost")), len(getattr(net, key)))
        table = getattr(net, key)
        on = table.status != 0 if key == "branch" else table.status > 0
        for name in _BUS_COLUMNS[key]:
            on &= np.append(live, True)[bus_rows(net, table[name])]
        return on

    def raise_if_any(self) -> None:
        if not self.count:
            return
        source = self.net.origin.path if self.net.origin else self.net.name
        listed = sorted(self.listed, key=lambda mistake: mistake[0])[:_MOST_LISTED]
        texts = [f"line {line}: {text}" if line else text for line, text in listed]
        if self.count == 1:
            raise CaseError(f"{source}: {texts[0]}")
        if self.count > len(texts):
            texts.append(f"and {self.count - len(texts)} more")
        raise CaseError("\n  ".join([f"{source}: {self.count} mistakes", *texts]))

    def _values(self, key: str, row: int) -> dict[str, str]:
        if key not in LAYOUTS:
            return {}
        table = getattr(self.net, key)
        return {name: _shown(table[name][row]) for name in table if table[name].dtype.kind in "if"}

    def _element(self, key: str, row: int) -> str:
        values = self._values(key, row)
        if key == "bus":
            return f"bus {values['id']}"
        buses = " to ".join(values[name] for name in _BUS_COLUMNS.get(key, ()))
        return f"{key} row {row} (bus {buses})" if buses else f"{key} row {row}"


def _shown(number: float) -> str:
    return f"{number:.16g}".replace("nan", "NaN").replace("inf", "Inf")


def _check_structure(report: _Report) -> None:
    net = report.net
    for key, inputs in _INPUTS.items():
        table = getattr(net, key)
        if not isinstance(table, Table):
            report.add(key, f"{key} must be a Table, not a {type(table).__name__}")
        elif missing := inputs.difference(table):
            report.add(key, f"{key} lacks the columns {', '.join(sorted(missing))}")
    if not isinstance(net.extra, dict):
        report.add("extra", f"extra must be a dict, not a {type(net.extra).__name__}")


def _check_numbering(report: _Report) -> None:
    net = report.net
    for key, layout in LAYOUTS.items():
        for name in layout.integers:
            column = getattr(net, key)[name]
            if column.dtype != np.int64:
                whole = is_whole(column)
                report.require(key, whole, f"{name} is {{{name}}}, not a whole number", always=True)
                if whole.all():
                    report.add(key, f"{key}.{name} must be an array of integers, not of {column.dtype}")
    ids = net.bus.id
    ends = [(key, name) for key, names in _BUS_COLUMNS.items() for name in names]
    rows = bus_rows(net, np.concatenate([ids, *(getattr(getattr(net, key), name) for key, name in ends)]))
    own, others = rows[: len(ids)], rows[len(ids) :]
    if np.count_nonzero(own != np.arange(len(ids))):
        first = np.zeros(len(ids), bool)
        first[np.unique(ids, return_index=True, equal_nan=False)[1]] = True
        report.require("bus", first, "the bus number is repeated", always=True)
    if np.count_nonzero(others < 0):
        for key, name in ends:
            numbers = getattr(net, key)[name]
            known = (bus_rows(net, numbers) >= 0) | ~is_whole(numbers)
            report.require(key, known, f"bus {{{name}}} does not exist", always=True)


def _check_buses(report: _Report) -> None:
    base_mva, bus = report.net.base_mva, report.net.bus
    if not (isinstance(base_mva, Real) and 0 < float(base_mva) < np.inf):
        report.add("baseMVA", f"baseMVA must be a positive number, not {base_mva!r}")
    if not np.count_nonzero(bus.type != _ISOLATED):
        report.add("bus", "no bus is in service" + (": all are of type 4" if len(bus) else ": bus is empty"))
    report.require(
        "bus",
        ~((bus.type < 1) | (bus.type > _ISOLATED)),
        "type is {type}, not 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)",
    )
    report.finite("bus", "pd", "qd", "gs", "bs", "vm", "va")
    report.ordered("bus", "vmin", "vmax")
    report.require("bus", ~(bus.vmax <= 0), "vmax is {vmax}, but must be above 0")


def _check_generators(report: _Report) -> None:
    gen = report.net.gen
    report.finite("gen", "status", always=True)
    report.finite("gen", "pg", "qg", "vg")
    report.ordered("gen", "pmin", "pmax")
    report.ordered("gen", "qmin", "qmax")
    if np.count_nonzero(unbounded := np.isinf(gen.qmax - gen.qmin)):
        held = (gen.pmin < 0) & (gen.pmax == 0) & ((gen.qmin == 0) | (gen.qmax == 0))
        report.require(
            "gen",
            ~(held & unbounded),
            "a dispatchable load takes its power factor from qmin = {qmin} and qmax = {qmax}, "
            "so they must be finite",
        )
    if np.count_nonzero(gen.pc1) or np.count_nonzero(gen.pc2):
        _check_capability_curves(report)


def _check_capability_curves(report: _Report) -> None:
    gen = report.net.gen
    corners = np.array([gen.qc1min, gen.qc1max, gen.qc2min, gen.qc2max])
    fixed_q = (gen.qmin == gen.qmax) & (corners == gen.qmin).all(axis=0)
    unused = (gen.pc1 == 0) & (gen.pc2 == 0)
    finite = np.isfinite(corners).all(axis=0) & np.isfinite(gen.pc1) & np.isfinite(gen.pc2)
    report.require("gen", unused | finite, "the capability curve (pc1 to qc2max) holds NaN or Inf")
    exempt = unused | fixed_q | ~finite
    report.require(
        "gen", exempt | (gen.pc1 < gen.pc2), "the capability curve needs pc1 = {pc1} below pc2 = {pc2}"
    )
    report.require(
        "gen",
        exempt | (gen.qc1min < gen.qc1max) | (gen.qc2min < gen.qc2max),
        "the capability curve is empty: Q from {qc1min} to {qc1max} at pc1, from {qc2min} to {qc2max} at pc2",
    )


def _check_branches(report: _Report) -> None:
    branch = report.net.branch
    optional = [name for name in LAYOUTS["branch"].vectors if name in branch]
    report.finite("branch", "status", always=True)
    report.finite("branch", "r", "x", "b", "tap", "shift", *optional)
    report.require("branch", branch.from_bus != branch.to_bus, "it joins a bus to itself")
    r, x = branch.r, branch.x
    report.require("branch", r * r + x * x != 0, "zero impedance (r = {r}, x = {x})")
    if "r_asym" in optional or "x_asym" in optional:
        r = r + branch.r_asym if "r_asym" in optional else r
        x = x + branch.x_asym if "x_asym" in optional else x
        report.require("branch", r * r + x * x != 0, "zero impedance at the to end (r + r_asym, x + x_asym)")
    report.require("branch", ~(branch.tap < 0), "tap is {tap}, but must be positive, or 0 for a line")
    for name in ("rate_a", "rate_b", "rate_c"):
        report.require("branch", branch[name] >= 0, f"{name} is {{{name}}}, not a rating or 0 for no limit")
    report.ordered("branch", "angmin", "angmax")


def _check_dclines(report: _Report) -> None:
    dcline = report.net.dcline
    report.finite("dcline", "status", always=True)
    report.finite("dcline", "pf", "pt", "qf", "qt", "vf", "vt", "loss0", "loss1")
    report.require("dcline", dcline.from_bus != dcline.to_bus, "it joins a bus to itself")
    for low, high in (("pmin", "pmax"), ("qminf", "qmaxf"), ("qmint", "qmaxt")):
        report.ordered("dcline", low, high)


def _check_costs(report: _Report, key: str, owner: str) -> None:
    cost, count = getattr(report.net, key), len(getattr(report.net, owner))
    if cost is None:
        return
    if len(cost) != count and (owner != "gen" or len(cost) != 2 * count):
        how = "few" if len(cost) < count else "many"
        twice = f" ({2 * count} to price Q as well)" if owner == "gen" else ""
        report.add(key, f"too {how} {key} rows: {len(cost)}, but {owner} has {count}{twice}")
        return
    if not len(cost):
        return
    if cost.shape[1] < 4:
        report.add(key, f"{key} rows are too short: model, startup, shutdown and NCOST come before the costs")
        return
    model, ncost, data = cost[:, 0], cost[:, 3], cost[:, 4:]
    piecewise = model == _PIECEWISE
    report.require(
        key,
        piecewise | (model == _POLYNOMIAL),
        lambda row: f"the cost model is {_shown(model[row])}, not 1 (piecewise linear) or 2 (polynomial)",
    )
    counted = (ncost == np.rint(ncost)) & (ncost >= 2 * piecewise)
    report.require(
        key,
        counted,
        lambda row: f"NCOST is {_shown(ncost[row])}, not a count of coefficients or of 2 or more points",
    )
    used = ncost + ncost * piecewise
    too_short = used > data.shape[1]
    report.require(
        key,
        ~too_short,
        lambda row: f"NCOST asks for {_shown(used[row])} values, but the row has {data.shape[1]}",
    )
    if not np.isfinite(cost).all():
        padding = ~(np.arange(data.shape[1]) < used[:, None])
        report.require(key, (np.isfinite(data) | padding).all(axis=1), "the cost holds NaN or Inf")
    if np.count_nonzero(piecewise):
        _check_piecewise(report, key, np.where(piecewise & counted & ~too_short, ncost, 0))


def _check_piecewise(report: _Report, key: str, points: np.ndarray) -> None:
    """Check the curves of the rows that have `points`."""
    curves = getattr(report.net, key)[:, 4 : 4 + 2 * int(points.max())]
    used = np.arange(curves.shape[1] // 2) < points[:, None]
    power, cost = np.where(used, curves[:, ::2], np.nan), np.where(used, curves[:, 1::2], np.nan)
    width = np.diff(power)
    backwards = (width <= 0).any(axis=1)
    report.require(key, ~backwards, "the MW values of a piecewise cost must increase from point to point")
    slope = np.diff(cost) / width
    above_chord = -np.diff(slope) / (1 / width[:, :-1] + 1 / width[:, 1:])
    bent = above_chord > _CONVEXITY_NOISE * np.abs(cost).max(axis=1, where=used, initial=0, keepdims=True)

    def cause(row: int) -> str:
        at = bent[row].argmax()
        return (
            f"the piecewise cost is not convex: its slope falls from {slope[row, at]:.6g} "
            f"to {slope[row, at + 1]:.6g} at {power[row, at + 1]:.6g} MW"
        )

    report.require(key, backwards | ~bent.any(axis=1), cause)


def _has_arrays(report: _Report, key: str, optional: str = "") -> bool:
    """Whether the struct `key` holds the arrays that the model reads. Notes those that it lacks."""
    struct, before = report.net.extra[key], report.count
    for name, ndim in STRUCT_ARRAYS[key].items():
        if not isinstance(struct, dict) or name not in struct:
            if name != optional:
                report.add(key, f"{key}.{name} is missing")
        elif not (
            isinstance(array := struct[name], np.ndarray) and array.dtype == float and array.ndim == ndim
        ):
            report.add(f"{key}.{name}", f"{key}.{name} must be a {ndim}-D NumPy array of floats")
    return report.count == before


def _check_reserves(report: _Report) -> None:
    gen, reserves = report.net.gen, report.net.extra["reserves"]
    zones, req = reserves["zones"], reserves["req"]
    if zones.shape != (len(req), len(gen)):
        report.add(
            "reserves.zones",
            f"reserves.zones is {zones.shape[0]} by {zones.shape[1]}, but needs a row for each of the "
            f"{len(req)} entries of reserves.req and a column for each of the {len(gen)} generators",
        )
        return
    report.require(
        "reserves.zones", np.isin(zones, (0, 1)).all(axis=1), "entries must be 0 or 1", always=True
    )
    for name in ("req", "cost"):
        report.require(f"reserves.{name}", np.isfinite(reserves[name]), "not a finite number", always=True)
    if "qty" in reserves:
        report.require("reserves.qty", reserves["qty"] >= 0, "must be 0 or more", always=True)
    eligible = zones.any(axis=0)
    report.require("gen", ~eligible | (gen.ramp_10 >= 0), "ramp_10 is {ramp_10}, but must be 0 or more")
    for name in ("cost", "qty"):
        if name in reserves and len(reserves[name]) not in (len(gen), eligible.sum()):
            report.add(
                f"reserves.{name}",
                f"reserves.{name} has {len(reserves[name])} entries, but needs one for each generator "
                f"({len(gen)}) or for each in a zone ({eligible.sum()})",
            )


def _check_interfaces(report: _Report) -> None:
    members, limits = (report.net.extra["if"][name] for name in ("map", "lims"))
    if members.shape[1] != 2 or limits.shape[1] != 3:
        report.add("if", "if.map needs 2 columns (interface, branch) and if.lims 3 (interface, lower, upper)")
        return
    branches, count = members[:, 1], len(report.net.branch)
    report.require("if.map", np.isfinite(members[:, 0]), "the interface is not a finite number", always=True)
    report.require(
        "if.map",
        is_whole(branches) & (branches != 0) & (np.abs(branches) <= count),
        lambda row: f"branch {_shown(branches[row])} does not exist; if.map counts from 1 to {count}",
        always=True,
    )
    report.require(
        "if.lims",
        np.isin(limits[:, 0], members[:, 0]),
        lambda row: f"interface {_shown(limits[row, 0])} has no branch in if.map",
        always=True,
    )
    report.require(
        "if.lims",
        limits[:, 2] - limits[:, 1] >= 0,
        lambda row: f"no flow lies between the minimum {_shown(limits[row, 1])} and {_shown(limits[row, 2])}",
        always=True,
    )
