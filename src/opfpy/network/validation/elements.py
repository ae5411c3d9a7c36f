"""Rules for buses, generators, branches and DC lines.

The compiled `all_*` tests spare a sound network the masks. Those of whole numbers need a report that is still
empty, since only then are the columns known to be of integers.
"""

from __future__ import annotations

from numbers import Real

import numpy as np

from opfcore.assembly.columns import all_apart, all_between, all_known, first_of_other_type
from opfpy.network.loads import ZIP_COLUMNS
from opfpy.network.model import LAYOUTS, RATING_SCALES, bus_rows
from opfpy.network.table import Table, is_whole
from opfpy.network.validation.report import BUS_COLUMNS, ISOLATED, Report

_END_SHUNTS = ("g_from", "b_from", "g_to", "b_to")
_INPUTS = {key: frozenset(layout.inputs) for key, layout in LAYOUTS.items()}
_NOT_FLOAT = {"name", *(name for layout in LAYOUTS.values() for name in layout.integers)}
_FLOATS = {key: {*layout.inputs, *layout.vectors} - _NOT_FLOAT for key, layout in LAYOUTS.items()}
_FLOATS["bus"].update(ZIP_COLUMNS)
_FLOATS["branch"].update(_END_SHUNTS, RATING_SCALES)
_FLOAT64, _INT64 = np.dtype(np.float64), np.dtype(np.int64)
_ENDS = [(key, name) for key, names in BUS_COLUMNS.items() for name in names]


def check_structure(report: Report) -> None:
    net = report.net
    for key, inputs in _INPUTS.items():
        table = getattr(net, key)
        if not isinstance(table, Table):
            report.add(key, f"{key} must be a Table, not a {type(table).__name__}")
        elif missing := inputs.difference(vars(table)):
            report.add(key, f"{key} lacks the columns {', '.join(sorted(missing))}")
        elif first_of_other_type(vars(table), _FLOATS[key], _FLOAT64):
            for name, column in vars(table).items():
                if column.dtype != _FLOAT64 and name in _FLOATS[key]:
                    report.add(key, f"{key}.{name} must be an array of floats, not of {column.dtype}")
    if not isinstance(net.extra, dict):
        report.add("extra", f"extra must be a dict, not a {type(net.extra).__name__}")


def check_numbering(report: Report) -> None:
    net = report.net
    for key, layout in LAYOUTS.items():
        for name in layout.integers:
            column = getattr(getattr(net, key), name)
            if column.dtype != _INT64:
                whole = is_whole(column)
                report.require(key, whole, f"{name} is {{{name}}}, not a whole number", always=True)
                if whole.all():
                    report.add(key, f"{key}.{name} must be an array of integers, not of {column.dtype}")
    ids = net.bus.id
    ends = [getattr(getattr(net, key), name) for key, name in _ENDS]
    if not report.count and all_known(ids, *ends):
        return
    rows = bus_rows(net, np.concatenate([ids, *ends]))
    own, others = rows[: len(ids)], rows[len(ids) :]
    if np.count_nonzero(own != np.arange(len(ids))):
        first = np.zeros(len(ids), bool)
        first[np.unique(ids, return_index=True, equal_nan=False)[1]] = True
        report.require("bus", first, "the bus number is repeated", always=True)
    if np.count_nonzero(others < 0):
        for key, name in _ENDS:
            numbers = getattr(net, key)[name]
            known = (bus_rows(net, numbers) >= 0) | ~is_whole(numbers)
            report.require(key, known, f"bus {{{name}}} does not exist", always=True)


def check_buses(report: Report) -> None:
    base_mva, bus = report.net.base_mva, report.net.bus
    if not (isinstance(base_mva, (float, Real)) and 0 < float(base_mva) < np.inf):
        report.add("baseMVA", f"baseMVA must be a positive number, not {base_mva!r}")
    if report.count or not len(bus.type) or not all_between(bus.type, 1, ISOLATED - 1):
        _check_bus_types(report)
    present = vars(bus)
    report.finite(
        "bus", "pd", "qd", "gs", "bs", "vm", "va", *[name for name in ZIP_COLUMNS if name in present]
    )
    report.ordered("bus", "vmin", "vmax")
    report.require("bus", ~(bus.vmax <= 0), "vmax is {vmax}, but must be above 0")


def _check_bus_types(report: Report) -> None:
    bus = report.net.bus
    if not np.count_nonzero(bus.type != ISOLATED):
        report.add("bus", "no bus is in service" + (": all are of type 4" if len(bus) else ": bus is empty"))
    report.require(
        "bus",
        ~((bus.type < 1) | (bus.type > ISOLATED)),
        "type is {type}, not 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)",
    )


def check_generators(report: Report) -> None:
    gen = report.net.gen
    report.finite("gen", "status", always=True)
    report.finite("gen", "pg", "qg", "vg")
    report.ordered("gen", "pmin", "pmax")
    report.ordered("gen", "qmin", "qmax")
    if not report.none_negative("gen", "pmin"):
        unbounded = np.isinf(gen.qmax - gen.qmin)
        held = (gen.pmin < 0) & (gen.pmax == 0) & ((gen.qmin == 0) | (gen.qmax == 0))
        report.require(
            "gen",
            ~(held & unbounded),
            "a dispatchable load takes its power factor from qmin = {qmin} and qmax = {qmax}, "
            "so they must be finite",
        )
    if np.count_nonzero(gen.pc1) or np.count_nonzero(gen.pc2):
        _check_capability_curves(report)


def _check_capability_curves(report: Report) -> None:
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


def check_branches(report: Report) -> None:
    branch = report.net.branch
    present = vars(branch)
    optional = [name for name in (*LAYOUTS["branch"].vectors, *_END_SHUNTS) if name in present]
    report.finite("branch", "status", always=True)
    report.finite("branch", "r", "x", "b", "tap", "shift", *optional)
    r, x = branch.r, branch.x
    if report.count or not all_apart(branch.from_bus, branch.to_bus, r, x):
        report.require("branch", branch.from_bus != branch.to_bus, "it joins a bus to itself")
        report.require("branch", r * r + x * x != 0, "zero impedance (r = {r}, x = {x})")
    if "r_asym" in optional or "x_asym" in optional:
        r = r + branch.r_asym if "r_asym" in optional else r
        x = x + branch.x_asym if "x_asym" in optional else x
        report.require("branch", r * r + x * x != 0, "zero impedance at the to end (r + r_asym, x + x_asym)")
    if not report.none_negative("branch", "tap", "rate_a", "rate_b", "rate_c"):
        report.require("branch", ~(branch.tap < 0), "tap is {tap}, but must be positive, or 0 for a line")
        for name in ("rate_a", "rate_b", "rate_c"):
            # The emergency ratings are often left as NaN, which like 0 is no limit.
            usable = branch[name] >= 0 if name == "rate_a" else ~(branch[name] < 0)
            report.require("branch", usable, f"{name} is {{{name}}}, not a rating or 0 for no limit")
    for name in [name for name in RATING_SCALES if name in present]:
        is_usable = (branch[name] >= 1) & (branch[name] < np.inf)
        report.require("branch", is_usable, f"{name} is {{{name}}}, not a finite number of 1 or more")
    report.ordered("branch", "angmin", "angmax")


def check_dclines(report: Report) -> None:
    dcline = report.net.dcline
    report.finite("dcline", "status", always=True)
    report.finite("dcline", "pf", "pt", "qf", "qt", "vf", "vt", "loss0", "loss1")
    report.require("dcline", dcline.from_bus != dcline.to_bus, "it joins a bus to itself")
    for low, high in (("pmin", "pmax"), ("qminf", "qmaxf"), ("qmint", "qmaxt")):
        report.ordered("dcline", low, high)
