"""Whatever a user gives as profiles, read and checked against the network."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from opfpy.errors import CaseError, warn
from opfpy.formats.cases import read_change_table
from opfpy.network.model import Network
from opfpy.network.profiles import COST_SCALE, Profiles
from opfpy.options import checks
from opfpy.sources.profiles.arrays import from_mapping
from opfpy.sources.profiles.quantities import title_of
from opfpy.sources.profiles.scenario_table import from_change_table
from opfpy.sources.profiles.sheets import from_csv, from_frame
from opfpy.sources.profiles.times import spacing

_WANTED = (
    'a dict of arrays such as {"scale": [0.8, 1.0]}, a DataFrame, a CSV file or a MATPOWER scenario table'
)
_CHANGE_COLUMNS = 7


def as_profiles(net: Network, given: Any, hours: float, decimal: str | None = None) -> Profiles:
    checks.choice("decimal", decimal, (None, ".", ","))
    if isinstance(given, str | os.PathLike) and _is_change_table(Path(given).expanduser()):
        name, given = os.fspath(given), read_change_table(given)
    elif isinstance(given, str | os.PathLike):
        name = os.fspath(given)
    elif isinstance(given, Mapping) or np.shape(given)[1:] == (_CHANGE_COLUMNS,) or hasattr(given, "iloc"):
        name = "profiles"
    else:
        raise checks.bad("profiles", given, _WANTED)
    try:
        profiles, where = _read(net, given, decimal)
        if not len(profiles):
            raise CaseError("there is no period")
        _check(net, profiles, where)
        step = spacing(profiles.index, where)
    except CaseError as error:
        raise CaseError(f"{name}: {error}") from None
    if step is not None and not np.isclose(step, hours):
        warn(f"{name}: the times are {step:g} h apart, but each period counts as hours={hours:g}")
    return profiles


def _is_change_table(path: Path) -> bool:
    """By its suffix, or by a bare name such as scenarios_ACTIVSg200."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return suffix in (".m", ".mat") or (not suffix and not path.exists())


def _read(net: Network, given: Any, decimal: str | None) -> tuple[Profiles, Callable[[int], str]]:
    """With the way to name a period's place in what was given."""
    if isinstance(given, str | os.PathLike):
        profiles, _, lines = from_csv(net, given, decimal, None)
        return profiles, lambda period: f"line {lines[period]}"
    if isinstance(given, Mapping):
        return from_mapping(net, given), "row {}".format
    if hasattr(given, "iloc"):
        return from_frame(net, given if given.ndim == 2 else given.to_frame()), "row {}".format
    profiles = from_change_table(net, np.asarray(given, dtype=float))
    return profiles, lambda period: f"label {profiles.index[period]:g}"


def _check(net: Network, profiles: Profiles, where: Callable[[int], str]) -> None:
    def require(holds: np.ndarray, values: np.ndarray, title: Callable[[int], str], wanted: str) -> None:
        if not holds.all():
            period, column = divmod(int(holds.argmin()), holds.shape[1])
            value = values[period, column]
            cause = "there is no value" if np.isnan(value) else f"it must be {wanted}, not {value:g}"
            raise CaseError(f"{where(period)}, column {title(column)}: {cause}")

    if profiles.scale is not None:
        scale = profiles.scale[:, None]
        require((scale >= 0) & (scale < np.inf), scale, lambda _: "scale", "a finite number, 0 or more")
    for (table, name), (rows, values) in profiles.changes.items():
        holds, wanted = np.isfinite(values), "a finite number"
        if name == "status":
            holds, wanted = (values == 0) | (values == 1), "0 or 1"
        if name != COST_SCALE:  # what the case itself has, such as no limit, stands
            holds |= values == getattr(net, table)[name][rows]
        require(holds, values, lambda k: title_of(net, table, name, rows[k]), wanted)  # noqa: B023
    if ("gen", COST_SCALE) in profiles.changes and net.gencost is None:
        raise CaseError(f"{net.name} has no generator costs for cost_scale to scale")
    if profiles.changes.keys() & {("gen", "pmin"), ("gen", "pmax"), ("gen", "status")}:
        pmin, pmax, status = (profiles.column(net, "gen", name) for name in ("pmin", "pmax", "status"))
        if (crossed := (pmin > pmax) & (status > 0)).any():
            period, row = np.argwhere(crossed)[0]
            name = "pmin" if pmax[period, row] == net.gen.pmax[row] else "pmax"
            raise CaseError(
                f"{where(period)}, column {name}_{row}: pmin {pmin[period, row]:g} is above pmax "
                f"{pmax[period, row]:g}. Change both, or stop the generator with gen_status."
            )
