"""pandapower's `runopp` and `rundcopp`."""

from __future__ import annotations

import warnings
from copy import copy
from typing import Any

import numpy as np

from opfpy.api import solve
from opfpy.compat.console import show
from opfpy.compat.options import complete, opf_options
from opfpy.errors import CaseError
from opfpy.network.model import Network
from opfpy.options import checks
from opfpy.results.result import Result
from opfpy.sources.pandapower.conversion import Conversion
from opfpy.sources.pandapower.nets import is_pandapower_net
from opfpy.sources.pandapower.private import GRID_OPTIONS, clear_results
from opfpy.sources.pandapower.tables import numbers

_STARTS = {"flat": "auto", "pf": "power-flow", "results": "case"}
_LINEAR_ALGEBRA = ("use_umfpack", "permc_spec", "lightsim2grid")  # no answer depends on them
_HAIR = 1e-10  # by which pandapower widens every limit. Here equal limits fix a variable, and need no room
# For each quantity, the option that frees it and the one that keeps it on whole positions.
_CONTROLS = {"tap": ("taps", "tap_step"), "shift": ("shifters", "tap_step"), "bs": ("shunts", "shunt_steps")}
_SAME = 1e-8  # relative, of two admittances or ratios: far below what a solve resolves
_CONTROL_OPTIONS = ("taps", "shifters", "shunts", "tap_step", "shunt_steps")


def runopp(
    net: Any,
    verbose: bool = False,
    calculate_voltage_angles: bool = True,
    check_connectivity: bool = True,
    suppress_warnings: bool = True,
    switch_rx_ratio: float = 2,
    delta: float = 1e-10,
    init: str = "flat",
    numba: bool = True,
    trafo3w_losses: str = "hv",
    consider_line_temperature: bool = False,
    **kwargs: Any,
) -> None:
    """Solve a pandapower net's OPF and fill its `res_` tables, as `pandapower.runopp` does.

    Parameters
    ----------
    net : pandapowerNet
    verbose : bool, default False
        Prints the summary.
    suppress_warnings : bool, default True
        Hides pandapower's. What opfpy leaves out of the net is warned of all the same.
    delta : float, default 1e-10
        Widens the limits of power, as in pandapower.
    init : "flat", "pf" or "results", default "flat"
        The start: opfpy's own, a power flow, or the net's last results.
    calculate_voltage_angles, check_connectivity, switch_rx_ratio, numba
        As in pandapower, whose converter is given them.
    trafo3w_losses, consider_line_temperature
        The same.
    **kwargs
        PYPOWER's options, such as `OPF_FLOW_LIM`. Also opfpy's `taps`, `shifters`, `shunts`, `tap_step` and
        `shunt_steps`, each as "case", with `max_actions`; the positions found go into `tap_pos` and `step`.
        With `voltage_depend_loads=True`, loads depend on the voltage as in `runpp`.

    Raises
    ------
    pandapower.OPFNotConverged
        With the reason, if no optimum is found.
    CaseError
        For what opfpy cannot honour.

    Examples
    --------
    >>> import pandapower.networks
    >>> net = pandapower.networks.case9()
    >>> opfpy.compat.runopp(net)
    >>> net.OPF_converged, len(net.res_bus)
    (True, 9)
    """
    if not is_pandapower_net(net):
        raise CaseError(f"runopp takes a pandapower net, not a {type(net).__name__}")
    given = {
        "calculate_voltage_angles": calculate_voltage_angles,
        "check_connectivity": check_connectivity,
        "switch_rx_ratio": switch_rx_ratio,
        "trafo3w_losses": trafo3w_losses,
        "consider_line_temperature": consider_line_temperature,
    }
    # As in runpp, an argument that is left at its default gives way to the net's user_pf_options.
    reading: dict[str, Any] = {name: value for name, value in given.items() if value != GRID_OPTIONS[name]}
    reading |= {name: kwargs.pop(name) for name in (*GRID_OPTIONS, "voltage_depend_loads") if name in kwargs}
    reading["zip_loads"] = False  # as in pandapower's OPF
    reading["room"] = delta if checks.number("delta", delta, least=0) > _HAIR else 0.0
    controls = _control_options(kwargs)
    given = {name: value for name, value in kwargs.items() if name not in _LINEAR_ALGEBRA}
    options = opf_options(complete({"OPF_FLOW_LIM": 2, "VERBOSE": verbose} | given))
    options["start"] = _STARTS[checks.choice("init", init, _STARTS)]

    conversion = Conversion(net, from_results=init == "results", **reading)
    result = _optimum(net, conversion.network, options | controls, verbose)
    freed = [name for name, (option, _) in _CONTROLS.items() if option in controls]
    whole = [name for name, (_, option) in _CONTROLS.items() if option in controls]
    if cells := conversion.positions(result.network, freed, whole):
        tables, moved = _with_cells(net, cells), copy(net)
        moved.update(tables)
        conversion = Conversion(moved, **reading)
        if not _is_same_grid(conversion.network, result.network):  # a position was rounded, or changes more
            with warnings.catch_warnings(action="ignore"):  # the first solve has said it all
                at_positions = options | {"start": "auto"}
                result = _optimum(net, conversion.network, at_positions, verbose, "At the positions found: ")
        for kind, column in {(kind, column) for kind, _, column in cells}:
            net[kind][column] = tables[kind][column]
    conversion.write_results(net, result.network, result.objective, ac=result.model == "ac")


def rundcopp(
    net: Any,
    verbose: bool = False,
    check_connectivity: bool = True,
    suppress_warnings: bool = True,
    switch_rx_ratio: float = 0.5,
    delta: float = 1e-10,
    trafo3w_losses: str = "hv",
    **kwargs: Any,
) -> None:
    """Solve a pandapower net's DC OPF and fill its `res_` tables, as `pandapower.rundcopp` does.

    Parameters
    ----------
    net : pandapowerNet
    verbose, check_connectivity, suppress_warnings, switch_rx_ratio, delta, trafo3w_losses
        As for `runopp`.
    **kwargs
        PYPOWER's options. Also opfpy's `shifters` and `tap_step`, each as "case", with `max_actions`.

    Raises
    ------
    pandapower.OPFNotConverged
        With the reason, if no optimum is found.
    CaseError
        For what opfpy cannot honour.

    Examples
    --------
    >>> import pandapower.networks
    >>> net = pandapower.networks.case9()
    >>> opfpy.compat.rundcopp(net)
    >>> round(net.res_cost)
    5216
    """
    if not is_pandapower_net(net):
        raise CaseError(f"rundcopp takes a pandapower net, not a {type(net).__name__}")
    kwargs["PF_DC"] = True
    runopp(
        net, verbose, check_connectivity=check_connectivity, suppress_warnings=suppress_warnings,
        switch_rx_ratio=switch_rx_ratio, delta=delta, trafo3w_losses=trafo3w_losses, **kwargs,
    )  # fmt: skip


def _control_options(kwargs: dict[str, Any]) -> dict[str, Any]:
    """Take them out of `kwargs`. A range other than the net's own has no positions to write back."""
    options = {name: kwargs.pop(name) for name in (*_CONTROL_OPTIONS, "max_actions") if name in kwargs}
    options = {name: value for name, value in options.items() if value is not None and value is not False}
    for name in options.keys() & _CONTROL_OPTIONS:
        if not (isinstance(options[name], str) and options[name] == "case"):
            raise checks.bad(name, options[name], '"case" in runopp; opfpy.solve(net) takes any other')
    return options


def _optimum(net: Any, network: Network, options: dict[str, Any], verbose: bool, where: str = "") -> Result:
    from pandapower import OPFNotConverged

    result = solve(network, **options)
    if verbose:
        show(result.summary())
    if not result.success:
        clear_results(net)
        raise OPFNotConverged(
            f"Optimal Power Flow did not converge! {where}{result.diagnosis or result.message}"
        )
    return result


def _with_cells(net: Any, cells: dict[Any, float]) -> dict[str, Any]:
    """Copies of the tables that change. A column keeps its type if that can hold the new positions."""
    tables = {kind: net[kind].copy() for kind, _, _ in cells}
    columns = {(kind, column): numbers(net[kind], column) for kind, _, column in cells}
    for (kind, index, column), value in cells.items():
        columns[kind, column][net[kind].index.get_loc(index)] = value
    for (kind, column), values in columns.items():
        table = tables[kind]
        is_whole = column in table and table[column].dtype.kind in "iu" and (values == values.round()).all()
        dtype = table[column].dtype if is_whole else float
        table[column] = values
        table[column] = table[column].astype(dtype)
    return tables


def _is_same_grid(one: Network, other: Network) -> bool:
    columns = [("bus", "gs"), ("bus", "bs")]
    columns += [("branch", name) for name in ("from_bus", "r", "x", "b", "tap", "shift")]
    return all(
        np.allclose(getattr(one, key)[name], getattr(other, key)[name], rtol=_SAME, atol=_SAME**2)
        for key, name in columns
    )
