"""An outside power flow after an outage, with the response of `q_limits=True, participation="pmax"`."""

from collections import defaultdict

import numpy as np
from pypower.makeYbus import makeYbus
from pypower.newtonpf import newtonpf
from pypower.ppoption import ppoption
from scipy.optimize import brentq
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from opfpy.network.model import bus_rows

_NOISE = 1e-4  # p.u.


def reported_excesses(result):
    """By contingency, then by quantity and element, in p.u. Reactive power goes by bus."""
    found, net = defaultdict(lambda: defaultdict(float)), result.network
    for each in result.violations:
        index = int(net.gen.bus[each.index]) if each.quantity == "qg" else each.index
        found[each.contingency][each.quantity, index] += each.amount / (
            1 if each.quantity == "vm" else net.base_mva
        )
    return {position: dict(amounts) for position, amounts in found.items()}


def by_pypower(admittance, *kinds):
    """Newton's method for these slack, PV and PQ buses. It returns voltages, and whether they converged."""
    options = ppoption(VERBOSE=0, PF_TOL=1e-9)
    return lambda injections, start: newtonpf(admittance, injections, start, *kinds, options)[:2]


def by_lightsim2grid(admittance, *kinds):
    """The same, fast enough for 10,000 buses."""
    from lightsim2grid.algorithm import NRSing_KLU

    solver, matrix = NRSing_KLU(), admittance.tocsc()
    slack, pv, pq = (own.astype(np.int32) for own in kinds)
    weights = np.bincount(slack, minlength=matrix.shape[0]).astype(float)

    def newton(injections, start):
        converged = solver.solve(matrix, start, injections, slack, weights, pv, pq, 30, 1e-9)
        return solver.get_V(), converged

    return newton


def excesses(result, outages, method=by_pypower):
    """The same of one contingency, for a grid of one island with all its buses in service."""
    net, case = result.network, result.to_ppc()
    base, bus, gen, branch = net.base_mva, case["bus"].copy(), case["gen"].copy(), case["branch"].copy()
    bus[:, 0], gen[:, 0] = np.arange(len(bus)), bus_rows(net, net.gen.bus)
    branch[:, 0], branch[:, 1] = bus_rows(net, net.branch.from_bus), bus_rows(net, net.branch.to_bus)
    for kind, index in outages:
        if kind == "shunt":
            bus[bus_rows(net, index), 4:6] = 0
        else:
            {"gen": gen[:, 7], "branch": branch[:, 10]}[kind][index] = 0
    (first, second), on, at = branch[:, :2].T.astype(int), branch[:, 10] > 0, gen[:, 0].astype(int)
    part = connected_components(
        coo_array((on[on], (first[on], second[on])), (len(bus),) * 2), directed=False
    )[1]
    alive = part == np.bincount(part, bus[:, 2]).argmax()
    running = (gen[:, 7] > 0) & alive[at]
    pg, qmax, qmin, pmax, pmin = (gen[:, column] * running / base for column in (1, 3, 4, 8, 9))
    qmax, qmin = (np.bincount(at, side, len(bus)) for side in (qmax, qmin))
    regulates, load = np.bincount(at, running, len(bus)) > 0, (bus[:, 2] + 1j * bus[:, 3]) / base
    is_reference = bus[:, 1] == 3
    slack = (
        np.flatnonzero(is_reference & regulates)[0] if (is_reference & regulates).any() else at[pmax.argmax()]
    )

    admittance, at_from, at_to = makeYbus(base, bus, branch)
    voltage, pinned = bus[:, 7] * np.exp(1j * np.radians(bus[:, 8])), np.zeros(len(bus))
    total = (gen[:, 1] * (net.gen.status > 0)).sum() / base - pg.sum() - load.real[~alive].sum()

    def shared(level):
        return np.clip(pg + level * pmax.clip(0), np.minimum(pmin, pg), np.maximum(pmax, pg))

    def outputs_for(total):
        return shared(brentq(lambda level: shared(level).sum() - pg.sum() - total, -1, 1, xtol=1e-15))

    live = np.flatnonzero(alive)
    others, live_admittance = live != slack, admittance[live][:, live]
    while True:
        kinds = ~others, others & regulates[live], others & ~regulates[live]
        newton, lack, slope = method(live_admittance, *map(np.flatnonzero, kinds)), None, 1.0
        while lack is None or abs(lack) > 1e-6:  # the secant method, on what the slack gives beyond its share
            outputs = np.bincount(at, outputs_for(total), len(bus))
            voltage[live], converged = newton((outputs + 1j * pinned - load)[live], voltage[live])
            assert converged, outages
            needed = voltage * np.conj(admittance @ voltage) + load
            before, lack = lack, needed.real[slack] - outputs[slack]
            slope *= 1 - lack / before if before else 1
            total += lack / slope
        beyond = regulates & ~is_reference & ((needed.imag > qmax + 1e-8) | (needed.imag < qmin - 1e-8))
        if not beyond.any():
            break
        pinned[beyond], regulates[beyond] = needed.imag.clip(qmin, qmax)[beyond], False

    vm, rating = (
        np.abs(voltage),
        np.where(on & alive[first] & (branch[:, 5] > 0), branch[:, 5] / base, np.inf),
    )
    rows = np.arange(len(branch))
    amounts = {
        "vm": (net.bus.id, alive * np.maximum(bus[:, 12] - vm, vm - bus[:, 11])),
        "qg": (net.bus.id, regulates * np.maximum(qmin - needed.imag, needed.imag - qmax)),
        "flow_from": (rows, np.abs(voltage[first] * np.conj(at_from @ voltage)) - rating),
        "flow_to": (rows, np.abs(voltage[second] * np.conj(at_to @ voltage)) - rating),
    }
    return {
        (name, int(index[k])): float(amount[k])
        for name, (index, amount) in amounts.items()
        for k in np.flatnonzero(amount > _NOISE)
    }
