"""What a net states and the conversion does not read. A table or limit that is new to us is named too."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from opfpy.sources.pandapower.tables import ELEMENTS, FLEXIBLE, REFUSED, flags, labels, listed, numbers
from opfpy.sources.pandapower.zip_loads import depends_on_voltage

_READ_TABLES = {
    *ELEMENTS, *REFUSED, "poly_cost", "pwl_cost", "trafo_characteristic_table", "shunt_characteristic_table",
    "q_capability_curve_table", "q_capability_characteristic", "characteristic",
}  # fmt: skip
# These cannot change a power flow. SimBench adds the last two.
_QUIET_TABLES = {"bus_dc", "measurement", "group", "protection", "output_writer", "substation", "loadcases"}
_QUIET_ENDINGS = ("geodata", "_characteristic_spline")

_POWER = {"p_mw", "q_mvar"}
# After min_ or max_.
_READ_LIMITS = {
    "bus": {"vm_pu"},
    **{kind: {*_POWER, "vm_pu"} for kind in ("ext_grid", "gen")},
    **dict.fromkeys(FLEXIBLE, _POWER),
    "shunt": {"step"},
    "line": {"i_ka", "loading_percent"},
    **{kind: {"loading_percent"} for kind in ("trafo", "trafo3w", "impedance", "switch")},
    "dcline": {"p_mw", "loading_percent", "q_from_mvar", "q_to_mvar"},
}
_UPPER_ONLY = {"step", "i_ka", "loading_percent"}
_QUIET_LIMITS = {"ik_ka", "e_mwh"}  # of short circuits; of energy, which is named where it can matter


def unread(net: Any, skips_zip_loads: bool) -> Iterator[str]:
    """With `skips_zip_loads`, loads are taken as constant power without the user having asked for that."""
    for kind, table in net.items():
        is_table = hasattr(table, "columns") and not kind.startswith(("_", "res_"))
        if not is_table or not len(table) or kind in _QUIET_TABLES or kind.endswith(_QUIET_ENDINGS):
            continue
        if kind in ELEMENTS:
            yield from _unread_limits(kind, table)
        elif kind not in _READ_TABLES and (on := _in_service(table)).any():
            yield f"the table {kind} ({listed(labels(kind, table.index[on]))})"
    if skips_zip_loads:
        for text in _stating("the voltage dependence", "load", net.load, depends_on_voltage(net.load)):
            yield f"{text} (voltage_depend_loads=True takes it in)"
    storage = net.storage
    has_content = flags(storage, "controllable") & ~np.isnan(numbers(storage, "soc_percent"))
    yield from _stating("the energy limits and soc_percent", "storage", storage, has_content)
    prices = [numbers(net.poly_cost, f"redispatch_{way}_eur_per_mw", 0) for way in ("up", "down")]
    yield from _stating("the redispatch prices", "poly_cost", net.poly_cost, np.any(prices, axis=0))
    options = net.get("user_pf_options") or {}
    if options.get("tdpf"):
        yield "line temperatures that follow the current (tdpf in user_pf_options)"
    if options.get("trafo_loading") == "power":
        yield 'trafo_loading="power" in user_pf_options: transformers are limited by their current'


def _in_service(table: Any) -> np.ndarray:
    """Also of a table that we know nothing about."""
    if "in_service" not in table:
        return np.ones(len(table), dtype=bool)
    return ~table["in_service"].isin([False]).to_numpy()


def _unread_limits(kind: str, table: Any) -> Iterator[str]:
    for column in table:
        side, _, name = str(column).partition("_")
        is_upper_only = name in _UPPER_ONLY or (kind, name) == ("dcline", "p_mw")
        is_read = name in _READ_LIMITS.get(kind, ()) and (side == "max" or not is_upper_only)
        if side in ("min", "max") and not is_read and name not in _QUIET_LIMITS:
            yield from _stating(column, kind, table, table[column].notna().to_numpy())


def _stating(what: str, kind: str, table: Any, is_stated: np.ndarray) -> Iterator[str]:
    if (chosen := is_stated & _in_service(table)).any():
        yield f"{what} of {listed(labels(kind, table.index[chosen]))}"
