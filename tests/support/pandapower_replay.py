"""The truth about a solved pandapower net: its own power flow, and the limits and costs in its tables."""

from copy import copy

import numpy as np
import pandapower as pp

FLEXIBLE = ("sgen", "load", "storage")


def column(table, name, default=np.nan):
    return table[name].astype(float).fillna(default) if name in table else table.bus * 0 + default


def is_free(net, kind):
    return column(net[kind], "controllable", kind == "gen") != 0


def replayed(solved, **options):
    """A copy with the dispatch as its set-points, after `runpp`."""
    net = copy(solved)
    net.update({name: table.copy() for name, table in solved.items() if hasattr(table, "columns")})
    for kind in ("gen", *FLEXIBLE):
        free = is_free(net, kind)
        for name in ("p_mw", "vm_pu") if kind == "gen" else ("p_mw", "q_mvar"):
            net[kind].loc[free, name] = solved[f"res_{kind}"][name][free]
        net[kind].loc[free, "scaling"] = 1.0
    net.gen.loc[net.gen.vm_pu == 0, "in_service"] = False
    at = solved.res_bus.loc[net.ext_grid.bus].set_axis(net.ext_grid.index)
    free = is_free(net, "ext_grid")
    net.ext_grid.loc[free, "vm_pu"] = at.vm_pu[free]
    offered = free | column(net.ext_grid, "min_p_mw").notna() | column(net.ext_grid, "max_p_mw").notna()
    net.ext_grid.loc[offered, "va_degree"] = at.va_degree[offered]
    if len(net.dcline):
        links = solved.res_dcline
        net.dcline["p_mw"] = links.p_from_mw.where(net.dcline.p_mw > 0, -links.p_to_mw)
        net.dcline[["vm_from_pu", "vm_to_pu"]] = links[["vm_from_pu", "vm_to_pu"]]
    pp.runpp(net, numba=False, max_iteration=30, **options)
    return net


def table_cost(net):
    """What poly_cost and pwl_cost charge for the results of the elements that are dispatched."""

    def power(kind, index, name):
        is_on = net[kind].in_service[index] and (kind not in FLEXIBLE or is_free(net, kind)[index])
        if kind == "dcline":
            name = name.replace("_", "_from_")
        return net[f"res_{kind}"][name][index] if is_on else None

    total = 0.0
    for row in net.poly_cost.itertuples():
        if (p := power(row.et, row.element, "p_mw")) is not None:
            q = power(row.et, row.element, "q_mvar")
            total += row.cp0_eur + row.cp1_eur_per_mw * p + row.cp2_eur_per_mw2 * p**2
            total += row.cq0_eur + row.cq1_eur_per_mvar * q + row.cq2_eur_per_mvar2 * q**2
    for row in net.pwl_cost.itertuples():
        if (x := power(row.et, row.element, "p_mw" if row.power_type == "p" else "q_mvar")) is not None:
            level, lines = row.points[0][0] * row.points[0][2], []
            for begin, end, price in row.points:
                lines.append(level + price * (x - begin))
                level += price * (end - begin)
            total += max(lines)
    return total


def broken_limits(net, solved, slack):
    """Q comes from `solved`, since a power flow shares it among the sources of a bus by a rule of its own."""
    checks = [("bus", "vm_pu", net.res_bus.vm_pu), ("gen", "vm_pu", net.res_gen.vm_pu[net.gen.in_service])]
    checks += [
        (kind, "loading_percent", net[f"res_{kind}"].loading_percent) for kind in ("line", "trafo", "trafo3w")
    ]
    for kind in ("ext_grid", "gen", *FLEXIBLE):
        on = net[kind].in_service & (is_free(net, kind) | (kind not in FLEXIBLE))
        checks += [
            (kind, "p_mw", net[f"res_{kind}"].p_mw[on]),
            (kind, "q_mvar", solved[f"res_{kind}"].q_mvar[on]),
        ]
    broken = [f"switch {index}" for index in net.switch.index[net.res_switch.loading_percent > 100.05]]
    for kind, name, values in checks:
        room = 0.05 if name == "loading_percent" else 1e-5 if name == "vm_pu" else slack
        for side, sign in ("min", -1), ("max", 1):
            if (limit := f"{side}_{name}") in net[kind]:
                excess = sign * (values - net[kind][limit].astype(float))
                broken += [f"{limit} of {kind} {index}" for index in excess.index[excess > room]]
    return broken


def assert_is_true_to(solved, slack=1e-3, **options):
    """`slack` is in MW. Returns the replayed net."""
    net = replayed(solved, **options)
    np.testing.assert_allclose(solved.res_bus.vm_pu, net.res_bus.vm_pu, atol=1e-5)
    turn = np.exp(1j * np.radians((solved.res_bus.va_degree - net.res_bus.va_degree).dropna()))
    np.testing.assert_allclose(turn, 1, atol=1e-4)
    for kind in (
        "line",
        "trafo",
        "trafo3w",
        "impedance",
        "load",
        "sgen",
        "storage",
        "shunt",
        "xward",
        "motor",
    ):
        ours, theirs = (each[f"res_{kind}"].filter(regex="_mw|_mvar") for each in (solved, net))
        np.testing.assert_allclose(ours, theirs, atol=slack, rtol=1e-4, err_msg=kind)
    np.testing.assert_allclose(solved.res_bus.p_mw, net.res_bus.p_mw, atol=slack, rtol=1e-4)
    assert not (broken := broken_limits(net, solved, slack)), broken
    if len(net.poly_cost) or len(net.pwl_cost):
        np.testing.assert_allclose(solved.res_cost, table_cost(solved), rtol=1e-5, atol=1e-3)
    return net
