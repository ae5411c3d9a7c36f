"""The case as it stood before a solve: its power flow, and what the objective comes to there."""

from __future__ import annotations

import numpy as np

from opfpy.errors import CaseError
from opfpy.network.model import Network, bus_rows
from opfpy.network.topology import ISOLATED
from opfpy.powerflow.flow import solve_flow
from opfpy.problems.costs import cost_at
from opfpy.problems.options import ProblemOptions
from opfpy.problems.terms import CostTerm
from opfpy.results.result import Result
from opfpy.solvers.settings import Settings

_TOL = 1e-8  # as of `power_flow`


def flow_before(result: Result) -> Result | None:
    """None if the power flow has no solution. It pays for no reserves and no violated soft limits."""
    assert result._present
    given = result.options
    options = ProblemOptions(
        **{name: given[name] for name in ("model", "flow_limit", "ignore") if name in given}
    )
    try:
        flow = solve_flow(result._present.case(result.network), options, Settings(tol=_TOL), "auto")
    except CaseError:  # an OPF needs no voltage set-points
        return None
    if not flow.success:
        return None
    net, name = flow.network, result.objective_name
    flow.objective_name = name
    flow.objective = float(sum(_term(net, each) for each in given.get("costs") or ()))
    if name == "loadability":  # a cost counts against what is maximised
        flow.objective = 0.0 - flow.objective
    elif name == "cost":
        flow.objective += _cost(net, options.model)
    elif name in ("losses", "reactive_losses"):
        flow.objective += _losses(net, name, given.get("area"))
    return flow


def _cost(net: Network, model: str) -> float:
    assert net.gencost is not None
    gen, links = net.gen, np.flatnonzero(net.dcline.status > 0)
    rows = np.flatnonzero((gen.status > 0) & (net.bus.type[bus_rows(net, gen.bus)] != ISOLATED))
    total = cost_at(net.gencost[rows], gen.pg[rows])
    if len(net.gencost) >= 2 * len(gen) and model != "dc":
        total += cost_at(net.gencost[len(gen) + rows], gen.qg[rows])
    return total if net.dclinecost is None else total + cost_at(net.dclinecost[links], net.dcline.pf[links])


def _losses(net: Network, name: str, area: int | None) -> float:
    bus, branch = net.bus, net.branch
    start, end = bus_rows(net, branch.from_bus), bus_rows(net, branch.to_bus)
    counted = (branch.status != 0) & (bus.type[start] != ISOLATED) & (bus.type[end] != ISOLATED)
    if area is not None:
        counted &= (bus.area[start] == area) & (bus.area[end] == area)
    if name == "losses":
        return float((branch.pf + branch.pt)[counted].sum())
    voltage = bus.vm * np.exp(1j * np.radians(bus.va))
    ratio = np.where(branch.tap == 0, 1, branch.tap) * np.exp(1j * np.radians(branch.shift))
    across, impedance = (voltage[start] / ratio - voltage[end])[counted], (branch.r + 1j * branch.x)[counted]
    return float(net.base_mva * impedance.imag @ np.abs(across / impedance) ** 2)


def _term(net: Network, term: CostTerm) -> float:
    total = -term.target
    for (name, index), weight in term.terms.items():
        if name in ("vm", "va", "bs"):
            value = net.bus[name][bus_rows(net, [index])[0]]
        elif name in ("tap", "shift"):
            value = net.branch[name][index] or float(name == "tap")
        elif name in ("pg", "qg"):
            value = net.gen[name][index]
        else:
            value = 0.0 if name == "reserve" else net.dcline[name.removeprefix("dcline_")][index]
        total += weight * float(value)
    return term.linear * total + term.quadratic * total**2
