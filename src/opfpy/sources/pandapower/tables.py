"""Reading a net's tables, in which any optional column may be missing, NaN, or of type object."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from typing import Any

import numpy as np

from opfcore.arrays import Floats, Mask
from opfpy.errors import CaseError

# Elements whose power is a decision if they are `controllable`, with the sign that makes it an injection.
FLEXIBLE = {"sgen": 1.0, "load": -1.0, "storage": -1.0}
REFUSED = ("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "source_dc", "load_dc")

_PHASES = "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
_WINDINGS = " ".join(
    f"sn_{side}_mva vn_{side}_kv vk_{side}_percent vkr_{side}_percent" for side in ("hv", "mv", "lv")
)
# Of each modelled table: the columns that name buses, and the numbers that an element in service must have.
ELEMENTS = {
    "bus": ("", "vn_kv"),
    "ext_grid": ("bus", "vm_pu"),
    "gen": ("bus", "p_mw vm_pu"),
    "sgen": ("bus", "p_mw q_mvar"),
    "load": ("bus", "p_mw q_mvar"),
    "storage": ("bus", "p_mw q_mvar"),
    "motor": ("bus", "pn_mech_mw cos_phi efficiency_percent loading_percent"),
    "asymmetric_load": ("bus", _PHASES),
    "asymmetric_sgen": ("bus", _PHASES),
    "shunt": ("bus", "q_mvar"),
    "ward": ("bus", "ps_mw qs_mvar pz_mw qz_mvar"),
    "xward": ("bus", "ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm vm_pu"),
    "line": ("from_bus to_bus", "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km"),
    "trafo": ("hv_bus lv_bus", "sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent"),
    "trafo3w": ("hv_bus mv_bus lv_bus", _WINDINGS),
    "impedance": ("from_bus to_bus", "rft_pu xft_pu rtf_pu xtf_pu sn_mva"),
    "dcline": ("from_bus to_bus", "p_mw vm_from_pu vm_to_pu"),
    "switch": ("bus", ""),
}
_LOSSLESS: dict[str, Any] = {"pfe_kw": 0.0, "i0_percent": 0.0}
# What an empty cell stands for: the defaults of pandapower's `create` functions.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "ext_grid": {"controllable": False, "va_degree": 0.0, "slack_weight": 1.0},
    "gen": {"controllable": True, "slack": False, "scaling": 1.0, "slack_weight": 0.0, "sn_mva": np.nan},
    **{kind: {"controllable": False, "scaling": 1.0} for kind in FLEXIBLE},
    **{kind: {"scaling": 1.0} for kind in ("motor", "asymmetric_load", "asymmetric_sgen")},
    "shunt": {"p_mw": 0.0, "step": 1.0, "vn_kv": np.nan, "step_dependency_table": False},
    "xward": {"slack_weight": 0.0},
    "line": {"g_us_per_km": 0.0, "max_i_ka": np.nan, "df": 1.0, "parallel": 1.0},
    "trafo": _LOSSLESS | {"shift_degree": 0.0, "df": 1.0, "parallel": 1.0},
    "trafo3w": _LOSSLESS | {"shift_mv_degree": 0.0, "shift_lv_degree": 0.0, "tap_at_star_point": False},
    "impedance": dict.fromkeys(("gf_pu", "bf_pu", "gt_pu", "bt_pu"), 0.0),
    "dcline": {"loss_percent": 0.0, "loss_mw": 0.0},
    "switch": {"closed": True, "z_ohm": 0.0},
}
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_NAMED = 5  # elements in one message


def numbers(table: Any, column: str, default: float = np.nan) -> Floats:
    if column not in table:
        return np.full(len(table), default)
    series = table[column]
    try:
        is_plain = isinstance(series.dtype, np.dtype) and series.dtype != object  # and far quicker to read
        values = series.values.astype(float) if is_plain else series.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise CaseError(f"the net's column {column} must hold numbers: {error}") from None
    return np.where(np.isnan(values), default, values)


def flags(table: Any, column: str, default: bool = False) -> Mask:
    return numbers(table, column, default) != 0


def labels(kind: str, indices: Iterable[Any]) -> np.ndarray:
    return np.array([f"{kind} {index}" for index in indices], dtype=object)


def listed(names: Iterable[Any]) -> str:
    unique = [str(name) for name in dict.fromkeys(names)]
    more = f" and {len(unique) - _NAMED:,} more" if len(unique) > _NAMED else ""
    return ", ".join(unique[:_NAMED]) + more


def refuse(kind: str, table: Any, bad: Mask, cause: str) -> None:
    if bad.any():
        raise CaseError(f"{listed(labels(kind, table.index[bad]))}: {cause}")


def completed(net: Any) -> Any:
    """A checked net with element tables of its own, in which defaults stand in the empty cells."""
    own = copy(net)
    for kind in REFUSED:
        if kind in net and len(net[kind]):
            on = flags(net[kind], "in_service", True)
            refuse(kind, net[kind], on, f"it is in service, and opfpy has no model of a {kind}")
            own[kind] = net[kind].iloc[:0]
    for kind in ELEMENTS:
        if len(net[kind]):
            own[kind] = _completed_table(net, kind)
    for letter, kind in _SWITCHED.items() if len(own.switch) else ():
        lost = (own.switch.et == letter) & ~own.switch.element.isin(own[kind].index)
        refuse("switch", own.switch, lost.to_numpy(), f"its element is no {kind} of the net")
    return own


def _completed_table(net: Any, kind: str) -> Any:
    table, (buses, required) = net[kind], ELEMENTS[kind]
    refuse(kind, table, table.index.duplicated(), "the index is repeated")
    on = flags(table, "in_service", True)
    columns: dict[str, Any] = {} if kind == "switch" else {"in_service": on}
    for column in buses.split():
        known = np.isin(numbers(table, column), net.bus.index)
        refuse(kind, table, ~known, f"its {column} is no bus of the net")
        columns[column] = table[column].to_numpy(np.int64)
    for column, default in _DEFAULTS.get(kind, {}).items():
        values = numbers(table, column, default)
        columns[column] = values != 0 if isinstance(default, bool) else values
    for column in required.split():
        values = numbers(table, column)
        if column in ("p_mw", "q_mvar") and "controllable" in columns:  # only where the solve starts
            values[np.isnan(values) & columns["controllable"]] = 0
        missing = ~np.isfinite(values)
        refuse(kind, table, missing & on, f"{column} is not a finite number")
        columns[column] = np.where(missing, 1.0, values)  # pandapower multiplies by in_service
    table = table.copy()
    for column, values in columns.items():
        if column not in table or not _holds(table[column].to_numpy(), values):
            table[column] = values
    return table


def _holds(column: np.ndarray, values: np.ndarray) -> bool:
    """Setting a column is slow, and most need no change."""
    return column.dtype == values.dtype and np.array_equal(column, values, equal_nan=True)
