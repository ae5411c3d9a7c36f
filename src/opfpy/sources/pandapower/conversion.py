"""From pandapower's internal case to a network, and a solution back again.

pandapower has no public way to convert a net for the OPF and read results back, so this module and
costs.py call its private functions. No other module does.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.errors import CaseError
from opfpy.network.model import FLOW_LIMIT_FIELD, LAYOUTS, Network, bus_rows, network_from_case
from opfpy.sources.pandapower.costs import generator_costs
from opfpy.sources.pandapower.dclines import join_dclines

_UNSUPPORTED = ("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "source_dc", "load_dc")
_ISOLATED = 4
_UNLIMITED = 1e9  # what pandapower writes for a missing limit on power
_HAIR = 1e-10  # by which pandapower widens every limit, unless told otherwise
_DEFAULTS: dict[str, Any] = {
    "calculate_voltage_angles": True,
    "check_connectivity": True,
    "switch_rx_ratio": 2,
    "delta": _HAIR,
    "init": "flat",
    "numba": True,
    "trafo3w_losses": "hv",
}


@contextmanager
def converted(net: Any, **options: Any) -> Iterator[Conversion]:
    """Convert with these options of `runopp`. Inside the block, `net` has a generator at each DC line end."""
    from pandapower import auxiliary
    from pandapower.opf.validate_opf_input import _check_necessary_opf_parameters

    options = _DEFAULTS | options
    options["numba"] = options["numba"] and auxiliary.NUMBA_INSTALLED
    if options["delta"] <= _HAIR:  # equal limits fix a variable exactly, so they need no room
        options["delta"] = 0.0
    _refuse_unsupported(net)
    _check_necessary_opf_parameters(net, logging.getLogger("pandapower.run"))
    auxiliary._init_runopp_options(net, **options)
    own_gens = net.gen
    try:
        if len(net.dcline):
            net.gen = own_gens.copy()
            auxiliary._add_dcline_gens(net)
        yield Conversion(net)
    finally:
        net.gen = own_gens
        if len(net.dcline) and "res_gen" in net:
            net.res_gen = net.res_gen[net.res_gen.index.isin(own_gens.index)]


def _refuse_unsupported(net: Any) -> None:
    for kind in _UNSUPPORTED:
        if kind in net and len(net[kind]) and net[kind].in_service.any():
            index = net[kind].index[net[kind].in_service][0]
            raise CaseError(f"{kind} {index} is in service, and opfpy has no model of a {kind}")
    sources = net.ext_grid.in_service.any() or (net.gen.in_service & net.gen.slack).any()
    if not sources:
        raise CaseError("the net has no ext_grid in service, and no gen with slack=True")


class Conversion:
    """A net's `network`. Its buses go by pandapower's index; `element` names its other rows."""

    def __init__(self, net: Any) -> None:
        from pandapower.pd2ppc import _pd2ppc
        from pandapower.results import init_results, verify_results

        net["OPF_converged"] = net["converged"] = False
        if net._options["init_results"]:
            verify_results(net)
        else:
            init_results(net, "opf")
        self._net = net
        self._ppc, self._ppci = _pd2ppc(net)
        self._number_buses()
        self.network = self._network(generator_costs(net, self._ppci))

    def _number_buses(self) -> None:
        """Fused buses take the index of the first. Buses that pandapower adds follow the highest index."""
        bus, indices = self._ppc["bus"], self._net.bus.index.to_numpy()
        rows, first = np.unique(self._net._pd2ppc_lookups["bus"][indices], return_index=True)
        is_added = bus[:, 1] != _ISOLATED
        is_added[self._ppc["branch"][:, :2].real.astype(int)] = True
        is_added[rows] = False
        added = np.flatnonzero(is_added)
        self._bus_rows = np.concatenate([rows[first.argsort()], added])
        first.sort()
        self._numbers = np.full(len(bus), -1)
        self._numbers[self._bus_rows] = np.append(indices[first], indices.max() + 1 + np.arange(len(added)))
        names = self._net.bus["name"].iloc[first]
        self._bus_names = [*names.astype(str).where(names.notna(), ""), *[""] * len(added)]

    def _network(self, gencost: Floats) -> Network:
        from pandapower.pypower import idx_brch

        ppc, net = self._ppc, self._net
        bus, gen, branch = (
            _inputs("bus", ppc["bus"][self._bus_rows]),
            _inputs("gen", self._ppci["gen"]),
            _inputs("branch", ppc["branch"]),
        )
        for numbers in bus[:, :1], gen[:, :1], branch[:, :2]:
            numbers[:] = self._numbers[numbers.astype(int)]
        case = {"baseMVA": ppc["baseMVA"], "bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
        case |= {"bus_name": self._bus_names, FLOW_LIMIT_FIELD: "I"}
        for name in LAYOUTS["branch"].vectors:
            if (values := ppc["branch"][:, getattr(idx_brch, f"BR_{name.upper()}")]).any():
                case[f"branch_{name}"] = values
        network = network_from_case(case, str(net.name or "net"))
        network.gen = network.gen.with_columns(element=self._gen_names())
        network.branch = network.branch.with_columns(element=self._branch_names())
        _restate_limits(network)
        # A static generator or a load brings no set-point of its own.
        network.gen.vg = network.bus.vm[bus_rows(network, network.gen.bus)]
        self._loops_to_shunts(network)
        return self._join_dclines(network)

    def _gen_names(self) -> np.ndarray:
        net, names = self._net, []
        for group in net._gen_order:
            kind = group.removesuffix("_controllable")
            names += [f"{kind} {index}" for index in net[kind].index[net._is_elements[group]]]
        return np.array(names, dtype=object)[self._ppci["internal"]["gen_is"]]

    def _branch_names(self) -> np.ndarray:
        net, names = self._net, np.full(len(self._ppc["branch"]), "", dtype=object)
        for kind, (begin, end) in net._pd2ppc_lookups["branch"].items():
            indices = net[kind].index[net._impedance_bb_switches] if kind == "switch" else net[kind].index
            sides = (" hv", " mv", " lv") if kind == "trafo3w" else ("",)
            names[begin:end] = [f"{kind} {index}{side}" for side in sides for index in indices]
        return names

    def _loops_to_shunts(self, network: Network) -> None:
        """A branch whose ends a closed switch has fused acts as a shunt."""
        from pandapower.pypower.makeYbus import branch_vectors

        branch = network.branch
        self._loops = np.flatnonzero((branch.from_bus == branch.to_bus) & (branch.status != 0))
        ytt, yff, yft, ytf = branch_vectors(self._ppc["branch"][self._loops], len(self._loops))
        self._loop_power = np.conj([yff + yft, ytt + ytf]) * network.base_mva  # into each end, at 1 p.u.
        at = bus_rows(network, branch.from_bus[self._loops])
        np.add.at(network.bus.gs, at, self._loop_power.sum(axis=0).real)
        np.add.at(network.bus.bs, at, -self._loop_power.sum(axis=0).imag)
        branch.status[self._loops] = 0

    def _join_dclines(self, network: Network) -> Network:
        """Replace the pair of generators that stands for each DC line."""
        net = self._net
        rows = {name: row for row, name in enumerate(network.gen.element)}
        indices = net.gen.index[len(net.gen) - 2 * len(net.dcline) :]
        ends = np.array([rows.get(f"gen {index}", -1) for index in indices], dtype=int).reshape(-1, 2)
        self._gen_rows = np.setdiff1d(np.arange(len(network.gen)), ends)
        self._link_ends = np.zeros((0, 2), dtype=int)
        if len(ends):
            network, self._link_ends = join_dclines(network, net.dcline, ends, self._gen_rows)
        return network

    def write_results(self, solved: Network, cost: float, seconds: float) -> None:
        """Fill the net's result tables from the solved network."""
        from pandapower.results import _copy_results_ppci_to_ppc, _extract_results

        case, ppci = solved.to_ppc(), self._ppci
        bus, branch, gen = self._ppc["bus"].copy(), self._ppc["branch"].copy(), ppci["gen"].copy()
        for matrix, rows, key, names in (
            (bus, self._bus_rows, "bus", ("vm", "va")),
            (branch, np.arange(len(branch)), "branch", ()),
            (gen, self._gen_rows, "gen", ("pg", "qg", "vg")),
        ):
            columns = LAYOUTS[key].positions(*names, *LAYOUTS[key].results)
            matrix[np.ix_(rows, columns)] = case[key][:, columns]
        links, (sending, receiving) = solved.dcline, self._link_ends.T
        powers = LAYOUTS["gen"].positions("pg", "qg")
        gen[np.ix_(sending, powers)] = np.column_stack([-links.pf, links.qf])
        gen[np.ix_(receiving, powers)] = np.column_stack([links.pt, links.qt])
        flows = self._loop_power * solved.bus.vm[bus_rows(solved, solved.branch.from_bus[self._loops])] ** 2
        columns = LAYOUTS["branch"].positions("pf", "pt", "qf", "qt")
        branch[np.ix_(self._loops, columns)] = np.vstack([flows.real, flows.imag]).T
        ppci.update(bus=bus[: len(ppci["bus"])], branch=branch[ppci["internal"]["branch_is"]], gen=gen)
        ppci.update(f=cost, success=True, et=seconds)
        self._net["_ppc_opf"], self._net["OPF_converged"] = ppci, True
        _extract_results(self._net, _copy_results_ppci_to_ppc(ppci, self._ppc, "opf"))


def _inputs(table: str, matrix: Floats) -> Floats:
    """pandapower keeps columns of its own where MATPOWER has the results."""
    return matrix[:, : len(LAYOUTS[table].inputs)].real.copy()


def _restate_limits(network: Network) -> None:
    bus, gen, branch = network.bus, network.gen, network.branch
    for limit in gen.pmin, gen.pmax, gen.qmin, gen.qmax:
        limit[np.abs(limit) >= _UNLIMITED] *= np.inf
    # In MATPOWER's format, PMAX = 0 would make a controllable load hold its power factor.
    gen.pmax[(gen.pmin < 0) & (gen.pmax == 0)] = _HAIR
    branch.rate_a[np.isnan(branch.rate_a)] = 0
    gen.mbase[np.isnan(gen.mbase)] = network.base_mva
    # Results that a solve starts from are NaN where a bus was not supplied.
    bus.vm[np.isnan(bus.vm)], bus.va[np.isnan(bus.va)] = 1, 0
