"""The data model: a network as tables, and its conversion from and to a MATPOWER case dict."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opfcore.assembly.columns import find_rows
from opfpy.errors import CaseError
from opfpy.formats.cases import write_case
from opfpy.formats.limits import MAX_COLUMNS, max_computed_values
from opfpy.formats.matpower.library import VERSION_1_WIDTHS
from opfpy.formats.origin import Origin
from opfpy.network import unread
from opfpy.network.table import Table, is_whole


@dataclass(frozen=True)
class Layout:
    """Where a table's columns sit in MATPOWER's matrix."""

    inputs: tuple[str, ...]
    results: tuple[str, ...]
    required: int  # a source may leave out the inputs after these
    integers: tuple[str, ...]
    vectors: tuple[str, ...] = ()  # optional columns, held in the case field "<table>_<column>"
    partial_results: tuple[int, ...] = ()  # how many result columns a power flow or version 1 writes

    def positions(self, *names: str) -> np.ndarray:
        return np.array([(self.inputs + self.results).index(name) for name in names])


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


LAYOUTS = {
    "bus": Layout(
        inputs=_names("id type pd qd gs bs area vm va base_kv zone vmax vmin"),
        results=_names("lam_p lam_q mu_vmax mu_vmin"),
        required=13,
        integers=("id", "type"),
        vectors=("name",),
    ),
    "gen": Layout(
        inputs=_names(
            "bus pg qg qmax qmin vg mbase status pmax pmin "
            "pc1 pc2 qc1min qc1max qc2min qc2max ramp_agc ramp_10 ramp_30 ramp_q apf"
        ),
        results=_names("mu_pmax mu_pmin mu_qmax mu_qmin"),
        required=10,
        integers=("bus",),
    ),
    "branch": Layout(
        inputs=_names("from_bus to_bus r x b rate_a rate_b rate_c tap shift status angmin angmax"),
        results=_names("pf qf pt qt mu_sf mu_st mu_angmin mu_angmax"),
        required=11,
        integers=("from_bus", "to_bus"),
        vectors=_names("g r_asym x_asym g_asym b_asym"),
        partial_results=(4, 6),
    ),
    "dcline": Layout(
        inputs=_names(
            "from_bus to_bus status pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1"
        ),
        results=_names("mu_pmin mu_pmax mu_qminf mu_qmaxf mu_qmint mu_qmaxt"),
        required=17,
        integers=("from_bus", "to_bus"),
    ),
}
# The number of dimensions of each array in the structs of `extra` that the model reads.
STRUCT_ARRAYS = {"reserves": {"zones": 2, "req": 1, "cost": 1, "qty": 1}, "if": {"map": 2, "lims": 2}}

_INT64 = np.dtype(np.int64)
_DEFAULTS = {"angmin": -360.0, "angmax": 360.0}
_ONLY_VERSION_1_WIDTHS = {"gen": 14, "branch": 15}  # with results, where version 2 has more inputs
_UNNAMED = "column_"  # column_18 is the 18th column of a matrix whose standard ones end earlier
_ADDED_COLUMNS = "opfpy_columns"  # the case field for columns that have no place in MATPOWER's format
FLOW_LIMIT_FIELD = "opfpy_flow_limit"  # what the case's ratings limit, if not apparent power
# Optional branch columns, each 1 or more: how many times its rating an end may carry, where that is a
# current.
RATING_SCALES = ("rate_from_scale", "rate_to_scale")
RESULT_FIELD = "opfpy_result"  # in a saved result. A network drops it: it is stale after any change


@dataclass(eq=False, repr=False)
class Network:
    """A grid in MATPOWER's units: MW, MVAr, p.u. voltage and impedance, degrees and $/h. `load` makes one.

    Rows keep the source's order, out-of-service ones included. Change values in place. To add or remove rows,
    edit `to_ppc()` and load that.

    Attributes
    ----------
    name : str
    base_mva : float
    bus, gen, branch, dcline : Table
        MATPOWER's columns in lower case, such as `bus.pd`, `gen.pmax` and `branch.rate_a`. Buses go by
        `bus.id`, the others by their row, counted from 0.
    gencost, dclinecost : ndarray or None
        MATPOWER's cost matrices.
    extra : dict
        Every other field of the case, with dicts for structs.

    Examples
    --------
    >>> net = opfpy.load("ieee14")
    >>> net.bus.pd *= 1.05
    >>> net.branch.status[6] = 0
    >>> net.save("changed.m")
    >>> opfpy.solve(net).status
    'optimal'
    """

    name: str
    base_mva: float
    bus: Table
    gen: Table
    branch: Table
    dcline: Table
    gencost: np.ndarray | None = None
    dclinecost: np.ndarray | None = None
    extra: dict[str, Any] = field(default_factory=dict)
    origin: Origin | None = None  # the file and lines that error messages name

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("gencost", "dclinecost") and value is not None:
            value = _float_array(value, name, 2)
        super().__setattr__(name, value)

    @property
    def unmodelled(self) -> list[str]:
        """A text for each kind of equipment or table that the model leaves out, and that could matter.

        A solve warns of them. The list is worked out from the network as it is now, so deleting a table from
        `extra`, or setting a column to 0, removes its entry.

        Examples
        --------
        >>> net = opfpy.load("ieee14")
        >>> net.extra["storage"] = [[3, 20.0, 50.0]]
        >>> net.unmodelled
        ['the table storage']
        """
        found = [*unread.stated_omissions(self.extra), *unread.unread_fields(self.extra)]
        for key in LAYOUTS:
            if positions := _foreign_columns(key, getattr(self, key)):
                found += unread.unread_columns(key, getattr(self, key), positions)
        found += unread.unread_costs("gencost", self.gencost, self.gen.status)
        found += unread.unread_costs("dclinecost", self.dclinecost, self.dcline.status)
        return list(dict.fromkeys(found))

    def copy(self) -> Network:
        """A network that shares no data with this one."""
        return deepcopy(self)

    def to_ppc(self) -> dict[str, Any]:
        """A version 2 MATPOWER case dict, as PYPOWER takes it. It shares no data with the network."""
        case: dict[str, Any] = {"version": "2", "baseMVA": float(self.base_mva)}
        for name in LAYOUTS:
            if name != "dcline" or len(self.dcline):
                _put_table(case, name, getattr(self, name))
        for name, cost in (("gencost", self.gencost), ("dclinecost", self.dclinecost)):
            if cost is not None:
                case[name] = cost.copy()
        return case | {name: deepcopy(value) for name, value in self.extra.items() if name not in case}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a `.m`, `.mat` or `.json` file, gzipped if `.gz` follows. A failure keeps the old file.

        A network from a PSS/E `.raw` or `.rawx` file can also be saved as that file, with its state written
        in.
        """
        write_case(self.to_ppc(), path, self.origin)

    def __repr__(self) -> str:
        counts = f"{len(self.bus)} buses, {len(self.gen)} generators, {len(self.branch)} branches"
        dclines = f", {len(self.dcline)} DC lines" if len(self.dcline) else ""
        return f"<Network {self.name}: {counts}{dclines}>"


def bus_rows(net: Network, numbers: ArrayLike) -> np.ndarray:
    """The row in `net.bus` of each bus number, or -1 where there is no such bus."""
    ids, wanted = net.bus.id, np.asarray(numbers)
    if not len(ids):
        return np.full(wanted.shape, -1)
    is_plain = wanted.ndim == 1 and ids.dtype == wanted.dtype == _INT64
    if is_plain and (found := find_rows(ids, wanted)) is not None:
        return found
    order = np.argsort(ids, kind="stable")
    rows = order.take(np.searchsorted(ids[order], wanted), mode="clip")
    return np.where(ids[rows] == wanted, rows, -1)


def network_from_case(case: Mapping[str, Any], name: str, origin: Origin | None = None) -> Network:
    """The network of a MATPOWER case dict, sharing no data with it. Only shapes are checked here."""
    missing = [key for key in ("baseMVA", "bus", "gen", "branch") if key not in case]
    if missing:
        raise CaseError(f"the case has no {' and no '.join(missing)}: it is cut off, or not a MATPOWER case")
    rest = {key: value for key, value in case.items() if key != RESULT_FIELD}
    base_mva = _float_array(rest.pop("baseMVA"), "baseMVA", 1)
    if base_mva.size != 1:
        raise CaseError(f"baseMVA must be one number, not {base_mva.size}")
    matrices = {key: _float_array(rest.pop(key, None), key, 2) for key in LAYOUTS}
    version_1 = _is_version_1(rest.pop("version", None), matrices)
    added = rest.pop(_ADDED_COLUMNS, {})
    tables = {}
    for key, matrix in matrices.items():
        columns = _matrix_columns(key, matrix, version_1, origin) | _vector_columns(key, len(matrix), rest)
        try:
            own = deepcopy(added.get(key, {}))
            if clash := own.keys() & {*columns, *LAYOUTS[key].results, *LAYOUTS[key].vectors}:
                raise ValueError(f"{min(clash)} is a standard column")
            tables[key] = Table(columns | own)
        except (AttributeError, TypeError, ValueError) as error:
            raise CaseError(f"{_ADDED_COLUMNS} does not fit the {key} table: {error}") from None
    costs = {key: _float_array(rest.pop(key, None), key, 2) for key in ("gencost", "dclinecost")}
    return Network(
        name=name,
        base_mva=base_mva.item(),
        **tables,
        gencost=costs["gencost"].copy() if costs["gencost"].size else None,
        dclinecost=costs["dclinecost"].copy() if costs["dclinecost"].size else None,
        extra=_extra(rest),
        origin=origin,
    )


def _float_array(value: Any, name: str, ndim: int) -> np.ndarray:
    """`value` as a float vector or matrix, not copied if it is one."""
    if hasattr(value, "toarray"):
        if math.prod(value.shape) > max_computed_values(0):
            raise CaseError(f"{name} is a sparse matrix too large to fill in: {value.shape}")
        value = value.toarray()
    try:
        array = np.asarray([] if value is None else value)
        if array.dtype.kind == "c" and not array.imag.any():  # older pandapower keeps branches complex
            array = array.real
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise CaseError(f"{name} must hold real numbers only, in rows of one length") from None
    if array.ndim > 2 or (ndim == 1 and array.ndim == 2 and min(array.shape) > 1):
        raise CaseError(f"{name} must be a {'vector' if ndim == 1 else 'matrix'}, not of shape {array.shape}")
    if ndim == 1:
        return array.reshape(-1)
    return array if array.ndim == 2 and array.size else array.reshape(min(array.size, 1), array.size)


def _is_version_1(version: Any, matrices: dict[str, np.ndarray]) -> bool:
    fits = all(
        matrices[key].shape[1] in widths or not matrices[key].size for key, widths in VERSION_1_WIDTHS.items()
    )
    if version is None:
        return fits
    stated = str(version).strip().removesuffix(".0")
    if stated not in ("1", "2"):
        raise CaseError(f"the case format version must be '1' or '2', not {version!r:.40}")
    # Files that were widened to version 2 often keep their old label. The columns tell, unless they disagree.
    is_mixed = any(matrices[key].shape[1] == width for key, width in _ONLY_VERSION_1_WIDTHS.items())
    if stated == "1" and not fits and is_mixed:
        raise CaseError(
            "a version 1 case has 10 or 14 gen columns and 11, 15 or 17 branch columns; is this version 2?"
        )
    return stated == "1" and fits


def _matrix_columns(key: str, matrix: np.ndarray, version_1: bool, origin: Origin | None) -> dict:
    layout = LAYOUTS[key]
    rows, width = matrix.shape
    if rows and width < layout.required:
        line = origin.line(key, 0, rows) if origin else 0
        where = f"line {line}: " if line else ""
        raise CaseError(
            f"{where}{key} rows are too short: {width} columns, where {layout.required} are needed"
        )
    if width > MAX_COLUMNS:
        raise CaseError(f"{key} has {width} columns, more than the limit of {MAX_COLUMNS}")
    names = layout.inputs[: layout.required if version_1 else None] + layout.results
    names += tuple(f"{_UNNAMED}{position + 1}" for position in range(len(names), width))
    given = {name: matrix[:, position].copy() for position, name in enumerate(names[:width])}
    columns = {
        name: given[name] if name in given else np.full(rows, _DEFAULTS.get(name, 0.0))
        for name in layout.inputs
    } | given
    for name in layout.integers:
        if is_whole(columns[name]).all():  # if not, validation names the rows along with all other mistakes
            columns[name] = columns[name].astype(np.int64)
    return columns


def _vector_columns(key: str, rows: int, rest: dict[str, Any]) -> dict:
    """Take the table's optional columns out of `rest`."""
    columns = {}
    for name in LAYOUTS[key].vectors:
        source = f"{key}_{name}"
        if source not in rest:
            continue
        if name == "name":
            # Names that do not fit stay in `extra`: people add a bus and forget the list, as MATPOWER allows.
            values = rest[source]
            if isinstance(values, np.ndarray):
                values = values.ravel().tolist()
            if isinstance(values, list | tuple) and len(values) == rows:
                columns[name] = np.fromiter(values, object, rows)
                del rest[source]
        else:
            columns[name] = _float_array(rest.pop(source), source, 1).copy()
            if len(columns[name]) != rows:
                raise CaseError(f"{source} has {len(columns[name])} entries, but {key} has {rows} rows")
    return columns


def _extra(rest: dict[str, Any]) -> dict[str, Any]:
    try:
        extra = deepcopy(rest)
    except (TypeError, RecursionError) as error:
        raise CaseError(f"the case holds a field that cannot be copied: {error}") from None
    for key, arrays in STRUCT_ARRAYS.items():
        if isinstance(struct := extra.get(key), dict):
            for name in arrays.keys() & struct.keys():
                struct[name] = _float_array(struct[name], f"{key}.{name}", arrays[name])
    return extra


def _matrix_positions(key: str, table: Table) -> dict[str, int]:
    """The standard columns, and the unnamed ones that follow them in this table."""
    layout = LAYOUTS[key]
    positions = {name: position for position, name in enumerate(layout.inputs + layout.results)}
    while (name := f"{_UNNAMED}{len(positions) + 1}") in table:
        positions[name] = len(positions)
    return positions


def _foreign_columns(key: str, table: Table) -> dict[str, int]:
    """The matrix columns that are neither inputs nor results, with their positions counted from 1."""
    layout = LAYOUTS[key]
    if layout.results[0] not in table:
        return {}
    results = sum(name in table for name in layout.results)
    # What stops short of a whole set of results is something else in their place.
    known = len(layout.inputs) + (results if results in (len(layout.results), *layout.partial_results) else 0)
    return {
        name: at + 1 for name, at in _matrix_positions(key, table).items() if at >= known and name in table
    }


def _put_table(case: dict[str, Any], key: str, table: Table) -> None:
    layout, positions = LAYOUTS[key], _matrix_positions(key, table)
    matrix = case[key] = np.zeros((len(table), 1 + max(positions.get(name, 0) for name in table)))
    for name in table:
        column = table[name]
        if name in positions:
            matrix[:, positions[name]] = column
            continue
        values = column.tolist() if column.dtype == object else column.copy()
        if name in layout.vectors:
            case[f"{key}_{name}"] = values
        else:
            case.setdefault(_ADDED_COLUMNS, {}).setdefault(key, {})[name] = values
