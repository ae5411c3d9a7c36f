"""PYPOWER's `runopf`, `runpf` and their kin."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from opfpy.api import solve
from opfpy.compat import casefiles, extensions
from opfpy.compat.console import show
from opfpy.compat.options import complete, flow_options, opf_options
from opfpy.errors import CaseError
from opfpy.network.model import LAYOUTS, Network, bus_rows
from opfpy.powerflow.flow import power_flow
from opfpy.results.result import Result
from opfpy.sources.loading import load
from opfpy.sources.pandapower.nets import is_pandapower_net

Path = str | os.PathLike[str]

# What an earlier solve, by PYPOWER or by opfpy, has left in a case.
_STALE = ("f", "et", "success", "order", "om", "x", "mu", "var", "lin", "nln", "cost", "raw")
_PQ, _PIECEWISE = 1, 1  # a bus type, and a cost model
_PARTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_MATRICES = ("A", "l", "u", "ppopt", "N", "fparm", "H", "Cw", "z0", "zl", "zu")
# What follows the case among the arguments of `opf`, by their number.
_OPF_ARGUMENTS = {1: ("ppopt",), 2: ("userfcn", "ppopt")} | {
    count: _MATRICES[:count] for count in (0, 3, 4, 8, 11)
}
_FLOW_COLUMNS = {
    "bus": ("type", "vm", "va"),
    "gen": ("pg", "qg"),
    "branch": ("pf", "qf", "pt", "qt"),
    "dcline": ("pf", "pt", "qf", "qt", "vf", "vt"),
}
_OPF_COLUMNS = {
    table: (*columns, *LAYOUTS[table].results)
    for table, columns in (_FLOW_COLUMNS | {"gen": ("pg", "qg", "vg")}).items()
}


def runopf(
    casedata: Any = None, ppopt: Mapping[str, Any] | None = None, fname: Path = "", solvedcase: Path = ""
) -> dict[str, Any]:
    """Solve an OPF, as PYPOWER's `runopf` does.

    Parameters
    ----------
    casedata : dict or path, optional
        A PYPOWER case, its `.py` file, or whatever `load` takes. It is not changed. By default PYPOWER's
        case9.
    ppopt : dict, optional
        PYPOWER's options, as `ppoption()` returns them. What opfpy cannot honour raises `CaseError`.
    fname : path, optional
        The summary is appended to this file instead of printed. With OUT_ALL at 0 there is none.
    solvedcase : path, optional
        Where to save the solved case.

    Returns
    -------
    dict
        PYPOWER's results: the solved case, with "success", "f" and "et".

    Examples
    --------
    >>> results = opfpy.compat.runopf("ieee14", {"OUT_ALL": 0, "VERBOSE": 0})
    >>> results["success"], round(results["f"])
    (True, 2178)
    """
    ppopt = complete(ppopt)
    return _optimise(*_read(casedata), ppopt, fname, solvedcase)


def _optimise(
    case: dict[str, Any],
    net: Network,
    toggled: set[str],
    ppopt: dict[str, Any],
    fname: Path,
    solvedcase: Path,
) -> dict[str, Any]:
    options, dc = opf_options(ppopt), bool(ppopt["PF_DC"])
    own, costs = extensions.user_constraints(net, case, dc), extensions.user_costs(net, case, dc)
    interfaces = extensions.interface_constraints(net, case["if"]) if "iflims" in toggled else []
    limited = net.copy()
    for limit, none in (limited.branch.angmin, -360), (limited.branch.angmax, 360):
        limit[(limit == 0) | bool(ppopt["OPF_IGNORE_ANG_LIM"])] = none  # to PYPOWER, even a single 0 is none
    result = solve(limited, constraints=own + interfaces, costs=costs, **options)
    solved = _solved_case(net, result, _OPF_COLUMNS) | {"f": result.objective}
    _report(result, solved, ppopt, fname, solvedcase)
    order = _order(net)
    results = case | solved | {"order": order, **_variables(result, order)}
    output = {"iterations": result.iterations, "message": result.message}
    results["raw"] = {"xr": results["x"], "info": result.success, "output": output}
    if own:
        rows = result.constraints
        results["lin"] = {
            "mu": {"l": {"usr": rows.mu_lower[: len(own)]}, "u": {"usr": rows.mu_upper[: len(own)]}}
        }
    if interfaces:
        results["if"] = extensions.interface_results(result, case["if"], len(own))
    if "reserves" in toggled:
        results["reserves"] = extensions.reserve_results(result, case["reserves"])
    return results


def runpf(
    casedata: Any = None, ppopt: Mapping[str, Any] | None = None, fname: Path = "", solvedcase: Path = ""
) -> tuple[dict[str, Any], int]:
    """Solve a power flow, as PYPOWER's `runpf` does.

    Parameters
    ----------
    casedata : dict or path, optional
        A PYPOWER case, its `.py` file, or whatever `load` takes. It is not changed. By default PYPOWER's
        case9.
    ppopt : dict, optional
        PYPOWER's options, as `ppoption()` returns them. What opfpy cannot honour raises `CaseError`.
    fname : path, optional
        The summary is appended to this file instead of printed. With OUT_ALL at 0 there is none.
    solvedcase : path, optional
        Where to save the solved case.

    Returns
    -------
    results : dict
        The solved case.
    success : int
        1 if it converged, else 0.

    Examples
    --------
    >>> results, success = opfpy.compat.runpf("ieee14", {"OUT_ALL": 0, "VERBOSE": 0})
    >>> success, results["branch"].shape
    (1, (20, 17))
    """
    ppopt = complete(ppopt)
    options = flow_options(ppopt)
    case, net, _ = _read(casedata)
    result = power_flow(net, **options)
    if result.model == "ac":
        _share_reactive_power(result.network, but_at_limits=bool(ppopt["ENFORCE_Q_LIMS"]))
    solved = _solved_case(net, result, _FLOW_COLUMNS) | {"success": int(result.success)}
    _report(result, solved, ppopt, fname, solvedcase)
    return case | solved | {"order": _order(net)}, int(result.success)


def rundcopf(
    casedata: Any = None, ppopt: Mapping[str, Any] | None = None, fname: Path = "", solvedcase: Path = ""
) -> dict[str, Any]:
    """Solve a DC OPF, as PYPOWER's `rundcopf` does.

    Parameters
    ----------
    casedata : dict or path, optional
        A PYPOWER case, its `.py` file, or whatever `load` takes. It is not changed. By default PYPOWER's
        case9.
    ppopt : dict, optional
        PYPOWER's options, as `ppoption()` returns them. What opfpy cannot honour raises `CaseError`.
    fname : path, optional
        The summary is appended to this file instead of printed. With OUT_ALL at 0 there is none.
    solvedcase : path, optional
        Where to save the solved case.

    Returns
    -------
    dict
        PYPOWER's results: the solved case, with "success", "f" and "et".

    Examples
    --------
    >>> results = opfpy.compat.rundcopf("ieee14", {"OUT_ALL": 0, "VERBOSE": 0})
    >>> results["success"], round(results["f"])
    (True, 2052)
    """
    return runopf(casedata, complete(ppopt) | {"PF_DC": True}, fname, solvedcase)


def rundcpf(
    casedata: Any = None, ppopt: Mapping[str, Any] | None = None, fname: Path = "", solvedcase: Path = ""
) -> tuple[dict[str, Any], int]:
    """Solve a DC power flow, as PYPOWER's `rundcpf` does.

    Parameters
    ----------
    casedata : dict or path, optional
        A PYPOWER case, its `.py` file, or whatever `load` takes. It is not changed. By default PYPOWER's
        case9.
    ppopt : dict, optional
        PYPOWER's options, as `ppoption()` returns them. What opfpy cannot honour raises `CaseError`.
    fname : path, optional
        The summary is appended to this file instead of printed. With OUT_ALL at 0 there is none.
    solvedcase : path, optional
        Where to save the solved case.

    Returns
    -------
    results : dict
        The solved case.
    success : int
        1 if it converged, else 0.

    Examples
    --------
    >>> results, success = opfpy.compat.rundcpf("ieee14", {"OUT_ALL": 0, "VERBOSE": 0})
    >>> success, round(float(results["gen"][:, 1].sum()))
    (1, 259)
    """
    return runpf(casedata, complete(ppopt) | {"PF_DC": True}, fname, solvedcase)


def runopf_w_res(
    casedata: Any = None, ppopt: Mapping[str, Any] | None = None, fname: Path = "", solvedcase: Path = ""
) -> dict[str, Any]:
    """Solve an OPF with the case's zonal `reserves`, as PYPOWER's `runopf_w_res` does.

    Parameters
    ----------
    casedata : dict or path, optional
        A PYPOWER case, its `.py` file, or whatever `load` takes. It is not changed. By default PYPOWER's
        case9.
    ppopt : dict, optional
        PYPOWER's options, as `ppoption()` returns them. What opfpy cannot honour raises `CaseError`.
    fname : path, optional
        The summary is appended to this file instead of printed. With OUT_ALL at 0 there is none.
    solvedcase : path, optional
        Where to save the solved case.

    Returns
    -------
    dict
        PYPOWER's results: the solved case, with "success", "f", "et" and "reserves".

    Examples
    --------
    >>> case = opfpy.load("ieee14").to_ppc()
    >>> case["reserves"] = {"zones": [[1, 1, 0, 0, 0]], "req": [50], "cost": [2, 1]}
    >>> results = opfpy.compat.runopf_w_res(case, {"OUT_ALL": 0, "VERBOSE": 0})
    >>> results["reserves"]["R"].round()
    array([ 0., 50.,  0.,  0.,  0.])
    """
    return _optimise(*_read(casedata, switch_on={"reserves"}), complete(ppopt), fname, solvedcase)


def opf(*args: Any) -> dict[str, Any]:
    """Solve an OPF and print no tables, as PYPOWER's `opf` does.

    Parameters
    ----------
    *args
        A case, as for `runopf`, or its `baseMVA, bus, gen, branch, areas, gencost`. Then nothing; `ppopt`;
        `userfcn, ppopt`; or `A, l, u`, which `ppopt`, then `N, fparm, H, Cw`, then `z0, zl, zu` may follow.

    Returns
    -------
    dict
        PYPOWER's results: the solved case, with "success", "f" and "et".

    Examples
    --------
    >>> round(opfpy.compat.opf("ieee14", {"VERBOSE": 0})["f"])
    2178
    """
    is_in_parts = bool(args) and isinstance(args[0], Real)
    rest = args[len(_PARTS) if is_in_parts else 1 :]
    if len(args) < (len(_PARTS) if is_in_parts else 1) or len(rest) not in _OPF_ARGUMENTS:
        raise CaseError(f"opf cannot take {len(args)} arguments; help(opfpy.compat.opf) lists its forms")
    given = dict(zip(_OPF_ARGUMENTS[len(rest)], rest, strict=True))
    ppopt = complete(given.pop("ppopt", None)) | {"OUT_ALL": 0}
    case = {"version": "2", **dict(zip(_PARTS, args, strict=False))} if is_in_parts else _as_case(args[0])
    stated = {name: value for name, value in given.items() if value is not None and 0 not in np.shape(value)}
    return _optimise(*_read({**case, **stated}), ppopt, "", "")


def _share_reactive_power(net: Network, but_at_limits: bool) -> None:
    """As PYPOWER shares a bus's Q among its generators: by their ranges, or equally if they have none."""
    gen, at = net.gen, bus_rows(net, net.gen.bus)
    chosen = extensions.in_service(net)["gen"]
    if but_at_limits:
        chosen &= net.bus.type[at] != _PQ
    rows, at = np.flatnonzero(chosen), at[chosen]
    with np.errstate(all="ignore"):
        ranges = gen.qmax[rows] - gen.qmin[rows]
        total, least, room = (np.bincount(at, each)[at] for each in (gen.qg[rows], gen.qmin[rows], ranges))
        count = np.bincount(at)[at]
        shares = np.where(room == 0, total / count, gen.qmin[rows] + (total - least) * ranges / room)
    usable = (count > 1) & np.isfinite(room)  # with an infinite limit, PYPOWER gives NaN
    gen.qg[rows[usable]] = shares[usable]


def _as_case(casedata: Any) -> Mapping[str, Any]:
    source = casefiles.source_of(casedata)
    if isinstance(source, Mapping) and not is_pandapower_net(source):
        return source
    read = load(source)
    return {"name": read.name} | read.to_ppc()


def _read(casedata: Any, switch_on: Collection[str] = ()) -> tuple[dict[str, Any], Network, set[str]]:
    """A copy of the case, its network without the extensions that are off, and those that are on."""
    case = deepcopy({key: value for key, value in _as_case(casedata).items() if key not in _STALE})
    toggled = extensions.switched_on(case) | set(switch_on)
    left_out = {"userfcn", "if", *extensions.USER_FIELDS}  # none of them is for the network to read
    for name, fields in extensions.EXTENSION_FIELDS.items():
        if name not in toggled:
            left_out.update(fields)
        elif fields[0] not in case:
            raise CaseError(f"toggle_{name} is on, but the case has no {fields[0]!r}")
    return case, load({key: value for key, value in case.items() if key not in left_out}), toggled


def _solved_case(net: Network, result: Result, columns: Mapping[str, tuple[str, ...]]) -> dict[str, Any]:
    """The case as it was given, with these columns of the result."""
    kept = []
    if result.model == "dc":  # PYPOWER sets the magnitudes to 1 only in a power flow
        kept = ["qg", "vm"] if columns is _OPF_COLUMNS else ["qg"]
    tables = {
        table: getattr(net, table).with_columns(
            **{name: getattr(result, table)[name] for name in names if name not in kept}
        )
        for table, names in columns.items()
    }
    return replace(net, **tables).to_ppc() | {"success": result.success, "et": result.seconds}


def _report(
    result: Result, solved: dict[str, Any], ppopt: Mapping[str, Any], fname: Path, solvedcase: Path
) -> None:
    if ppopt["OUT_ALL"] != 0 and fname:
        with open(fname, "a", encoding="utf-8") as file:
            print(result.summary(), file=file)
    elif ppopt["OUT_ALL"] != 0:
        show(result.summary())
    elif ppopt["VERBOSE"]:
        show(result.message)
    if solvedcase:
        casefiles.save(solved, solvedcase)


def _order(net: Network) -> dict[str, Any]:
    """PYPOWER's internal numbering: the rows in service, with generators sorted by bus."""
    on = extensions.in_service(net)
    order: dict[str, Any] = {
        table: {"status": {"on": np.flatnonzero(rows), "off": np.flatnonzero(~rows)}}
        for table, rows in on.items()
    }
    by_bus = np.argsort(bus_rows(net, net.gen.bus[on["gen"]]), kind="stable")
    order["bus"]["i2e"] = net.bus.id[on["bus"]]
    order["gen"] |= {"e2i": by_bus, "i2e": np.argsort(by_bus)}
    return order | {"state": "e"}


def _variables(result: Result, order: dict[str, Any]) -> dict[str, Any]:
    """`x` and `var`: the variables and the multipliers of their limits, in p.u. and internal order."""
    bus, gen, base_mva = result.bus, result.gen, result.network.base_mva
    buses, gens = order["bus"]["status"]["on"], order["gen"]["status"]["on"][order["gen"]["e2i"]]
    values = {"Va": np.radians(bus.va[buses]), "Vm": bus.vm[buses]}
    values |= {"Pg": gen.pg[gens] / base_mva, "Qg": gen.qg[gens] / base_mva}
    multipliers = {
        side: {
            "Va": np.zeros(len(buses)),
            "Vm": bus[f"mu_v{end}"][buses],
            "Pg": gen[f"mu_p{end}"][gens] * base_mva,
            "Qg": gen[f"mu_q{end}"][gens] * base_mva,
        }
        for side, end in (("l", "min"), ("u", "max"))
    }
    if result.model == "dc":
        for each in values, *multipliers.values():
            del each["Vm"], each["Qg"]
    if len(costs := _piecewise_costs(result.network, gens, reactive=result.model == "ac")):
        values["y"] = costs
        for side in multipliers.values():
            side["y"] = np.zeros(len(costs))
    return {"x": np.concatenate([*values.values()]), "var": {"val": values, "mu": multipliers}}


def _piecewise_costs(net: Network, gens: np.ndarray, reactive: bool) -> np.ndarray:
    """In $/h, those of P and then of Q. To PYPOWER a curve of two points is a polynomial."""
    if net.gencost is None:
        return np.zeros(0)
    rows = np.append(gens, gens + len(net.gen)) if reactive and len(net.gencost) > len(net.gen) else gens
    outputs, costs = np.append(net.gen.pg, net.gen.qg), []
    for row in rows:
        model, _, _, points, *data = net.gencost[row]
        if model == _PIECEWISE and points > 2:
            power, cost = np.reshape(data[: 2 * int(points)], (-1, 2)).T
            costs.append(np.max(cost[:-1] + np.diff(cost) / np.diff(power) * (outputs[row] - power[:-1])))
    return np.array(costs)
