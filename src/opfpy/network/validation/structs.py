"""Rules for reserve zones and interface limits."""

from __future__ import annotations

import numpy as np

from opfpy.network.model import STRUCT_ARRAYS
from opfpy.network.table import is_whole
from opfpy.network.validation.report import Report, shown


def _has_arrays(report: Report, key: str, optional: str = "") -> bool:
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


def check_reserves(report: Report) -> None:
    if not _has_arrays(report, "reserves", optional="qty"):
        return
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


def check_interfaces(report: Report) -> None:
    if not _has_arrays(report, "if"):
        return
    members, limits = (report.net.extra["if"][name] for name in ("map", "lims"))
    if members.shape[1] != 2 or limits.shape[1] != 3:
        report.add("if", "if.map needs 2 columns (interface, branch) and if.lims 3 (interface, lower, upper)")
        return
    branches, count = members[:, 1], len(report.net.branch)
    report.require("if.map", np.isfinite(members[:, 0]), "the interface is not a finite number", always=True)
    report.require(
        "if.map",
        is_whole(branches) & (branches != 0) & (np.abs(branches) <= count),
        lambda row: f"branch {shown(branches[row])} does not exist; if.map counts from 1 to {count}",
        always=True,
    )
    report.require(
        "if.lims",
        np.isin(limits[:, 0], members[:, 0]),
        lambda row: f"interface {shown(limits[row, 0])} has no branch in if.map",
        always=True,
    )
    report.require(
        "if.lims",
        limits[:, 2] - limits[:, 1] >= 0,
        lambda row: f"no flow lies between the minimum {shown(limits[row, 1])} and {shown(limits[row, 2])}",
        always=True,
    )
