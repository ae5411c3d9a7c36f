"""The calls of pandapower's private functions, and the reading of what they leave. No other module has any.

pandapower has no public way to get the per-unit grid of its power flow, or to fill its result tables.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.errors import CaseError
from opfpy.network.model import LAYOUTS
from opfpy.sources.pandapower.tables import ELEMENTS, FLEXIBLE

KNOWN_VERSIONS = "3.5.2 to 3.5.6"
# The options of `runpp` that shape the grid, with their defaults.
GRID_OPTIONS: dict[str, Any] = {
    "calculate_voltage_angles": True,
    "check_connectivity": True,
    "switch_rx_ratio": 2,
    "trafo3w_losses": "hv",
    "trafo_model": "t",
    "consider_line_temperature": False,
    "neglect_open_switch_branches": False,
}


@contextmanager
def guarded(task: str) -> Iterator[None]:
    """Whatever goes wrong inside pandapower becomes a `CaseError`."""
    import pandapower

    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    except (CaseError, MemoryError):
        raise
    except UserWarning as error:  # how pandapower refuses a net
        raise CaseError(f"pandapower cannot {task}: {error}") from error
    except Exception as error:
        raise CaseError(
            f"pandapower {pandapower.__version__} failed to {task} ({type(error).__name__}: {error}). "
            "Either the net is damaged, or this release has changed a private function that opfpy calls. "
            f"The versions known to work are {KNOWN_VERSIONS}."
        ) from error


def clear_results(net: Any) -> None:
    with guarded("clear the result tables"):
        from pandapower.results import init_results

        init_results(net, "pf")
    net["OPF_converged"] = net["converged"] = False
    net.pop("res_cost", None)


class PowerFlowGrid:
    """The grid of `runpp`, without DC lines and without the power of controllable elements.

    `bus` and `branch` hold MATPOWER's input columns by name. Buses go by their row there.
    """

    def __init__(self, net: Any, options: Mapping[str, Any], from_results: bool = False) -> None:
        self._dcline = net.dcline
        self._net = net = _without_decisions(net)
        with guarded("convert the net"):
            from pandapower.auxiliary import _init_runopp_options
            from pandapower.pd2ppc import _pd2ppc
            from pandapower.pypower import idx_brch
            from pandapower.results import verify_results

            init = "results" if from_results else "flat"
            _init_runopp_options(net, **GRID_OPTIONS, delta=0.0, init=init, numba=False)
            net._options.update(options, mode="pf", enforce_p_lims=False, enforce_q_lims=False)
            if from_results:
                verify_results(net)
            self._ppc = ppc = _pd2ppc(net)[0]
            self.bus, self.branch = _inputs(ppc, "bus"), _inputs(ppc, "branch")
            for name in LAYOUTS["branch"].vectors:
                if (position := getattr(idx_brch, f"BR_{name.upper()}", None)) is not None:
                    self.branch[name] = ppc["branch"][:, position].real.copy()
            lookups = net._pd2ppc_lookups
            self.row_of_bus: np.ndarray = lookups["bus"]
            # The rows of each kind. Those of trafo3w are all hv windings, then all mv, then all lv.
            self.branch_rows = {kind: np.arange(*span) for kind, span in lookups["branch"].items()}
            self.switch_is_branch = np.asarray(net._impedance_bb_switches, bool)
            self.xward_rows = self.row_of_bus[lookups["aux"].get("xward", [])]

    def results(
        self, vm: Floats, va: Floats, flows: Floats, powers: Mapping[str, Floats], ac: bool = True
    ) -> dict[str, Any]:
        """The result tables. `flows` has pf, qf, pt and qt; `powers` P and Q as each table counts them."""
        net = copy(self._net)
        with guarded("fill the result tables"):
            from pandapower.results import _extract_results, init_results

            net["_options"] = net._options | {"ac": ac}
            ppc = net["_ppc"] = self._ppc | {key: self._ppc[key].copy() for key in ("bus", "gen", "branch")}
            ppc["bus"][:, LAYOUTS["bus"].positions("vm", "va")] = np.column_stack([vm, va])
            ppc["branch"][:, LAYOUTS["branch"].positions("pf", "qf", "pt", "qt")] = flows
            for kind, power in powers.items():
                table, chosen = net[kind], ~np.isnan(power[:, 0])
                if kind in FLEXIBLE:
                    p, q = np.where(chosen[:, None], power, table[["p_mw", "q_mvar"]]).T
                    net[kind] = table.assign(p_mw=p, q_mvar=q)
                else:
                    rows = net._pd2ppc_lookups[kind][table.index[chosen]]
                    ppc["gen"][np.ix_(rows, LAYOUTS["gen"].positions("pg", "qg"))] = power[chosen]
            net["dcline"] = self._dcline  # to get its table, which stays blank
            init_results(net, "pf")
            net["dcline"] = self._net.dcline
            _extract_results(net, ppc)
            return {kind: net[f"res_{kind}"] for kind in ELEMENTS}


def _without_decisions(net: Any) -> Any:
    net = copy(net)
    net["_pd2ppc_lookups"] = dict.fromkeys(("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc"))
    net["dcline"] = net.dcline.iloc[:0]
    # A power flow refuses set-points that disagree at a bus, which an OPF may be free to move.
    net["ext_grid"] = net.ext_grid.assign(vm_pu=1.0, va_degree=0.0)
    net["gen"] = net.gen.assign(vm_pu=1.0)
    for kind in FLEXIBLE:
        if len(table := net[kind]) and table.controllable.any():
            net[kind] = table = table.copy()
            table.loc[table.controllable, ["p_mw", "q_mvar", "scaling"]] = 0.0, 0.0, 1.0
    return net


def _inputs(ppc: Mapping[str, Any], key: str) -> dict[str, Floats]:
    return {name: ppc[key][:, position].real.copy() for position, name in enumerate(LAYOUTS[key].inputs)}
