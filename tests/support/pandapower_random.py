"""Random pandapower nets. The limits are drawn closely around a power flow, so each net has a solution."""

import numpy as np
import pandapower as pp

from support.pandapower_nets import CABLE, empty
from support.pandapower_replay import FLEXIBLE, is_free, table_cost

_TABLES = ("bus", "line", "trafo", "switch", "ext_grid", "gen", "shunt", *FLEXIBLE)


def random_net(seed):
    """The net, and the cost of one feasible point."""
    rng = np.random.default_rng(seed)
    net = empty()
    net.sn_mva = float(rng.choice([1, 10, 100]))
    ids = iter(rng.permutation(400).tolist())
    buses = _add_grid(net, rng, ids)
    _add_injections(net, rng, ids, buses)
    for kind in _TABLES:
        net[kind] = net[kind].iloc[rng.permutation(len(net[kind]))]
    pp.runpp(net, numba=False, max_iteration=30)
    _add_limits(net, rng)
    _add_costs(net, rng)
    return net, table_cost(net)


def _add_grid(net, rng, ids):
    def bus(kv=20, **more):
        return pp.create_bus(net, kv, index=next(ids), **more)

    def line(a, b, **more):
        sizes = {"parallel": rng.integers(1, 3), "df": rng.choice([1, 0.8])}
        return pp.create_line(net, a, b, rng.uniform(1, 6), CABLE, index=next(ids), **sizes, **more)

    def taps(*sides):
        return {
            "tap_side": rng.choice(sides), "tap_neutral": 0, "tap_min": -3, "tap_max": 3,
            "tap_pos": rng.integers(-2, 3), "tap_step_percent": 1.5, "tap_step_degree": 0,
            "tap_changer_type": "Ratio",
        }  # fmt: skip

    top, buses, shift = bus(110), [bus()], rng.choice([0, 150])
    pp.create_ext_grid(net, top, rng.uniform(0.99, 1.04), rng.uniform(-20, 20), index=next(ids))
    rated = rng.choice([110, 115]), rng.choice([20, 21])
    pp.create_transformer_from_parameters(
        net, top, buses[0], 25, *rated, 0.3, 11, 20, 0.2, shift, index=next(ids), df=0.9, **taps("hv", "lv")
    )
    for _ in range(rng.integers(3, 7)):
        line(rng.choice(buses), new := bus())
        buses.append(new)
    for closed in rng.random(2) < 0.4:
        a, b = rng.choice(buses, 2, replace=False)
        pp.create_switch(net, a, line(a, b), "l", closed=closed, index=next(ids))
    for z_ohm in 0, rng.choice([0, 0.05]):
        pp.create_switch(net, rng.choice(buses), new := bus(), "b", z_ohm=z_ohm, index=next(ids))
        buses.append(new)
    if rng.random() < 0.5:
        mv, lv = bus(), bus(10)
        pp.create_transformer3w_from_parameters(
            net, top, mv, lv, 112, 21, 10.5, 40, 25, 15, 10, 11, 12, 0.3, 0.3, 0.3, 30, 0.1,
            index=next(ids), tap_at_star_point=rng.random() < 0.5, **taps("hv", "mv", "lv"),
        )  # fmt: skip
        buses += [mv, lv]
    if rng.random() < 0.3:
        line(rng.choice(buses[:4]), bus(in_service=False))
        line(*rng.choice(buses[:4], 2, replace=False), in_service=False)
        pp.create_load(net, bus(), 1, index=next(ids))
    if rng.random() < 0.3:
        pp.create_ext_grid(net, own := bus(), rng.uniform(0.96, 1.04), index=next(ids))
        line(own, far := bus())
        buses.append(far)
    return buses


def _add_injections(net, rng, ids, buses):
    def common():
        state = {"controllable": rng.random() < 0.6, "in_service": rng.random() < 0.9}
        return {"index": next(ids), "scaling": rng.choice([1, 0.7, 1.2]), **state}

    for create in pp.create_load, pp.create_sgen:
        for at in rng.choice(buses, 4):
            create(net, at, rng.uniform(0.3, 2), rng.uniform(-0.2, 0.5), **common())
    pp.create_storage(net, rng.choice(buses), rng.uniform(-1, 1), 5, **common())
    pp.create_shunt(net, rng.choice(buses), -0.2, 0.001, vn_kv=21, step=2, max_step=3, index=next(ids))
    others = [
        lambda at: pp.create_asymmetric_load(net, at, 0.3, 0.2, 0.1, 0.05, scaling=0.8),
        lambda at: pp.create_asymmetric_sgen(net, at, 0.1, 0.2, 0.3),
        lambda at: pp.create_motor(net, at, 0.4, 0.85, efficiency_percent=92),
        lambda at: pp.create_ward(net, at, 0.3, 0.1, 0.2, 0.1),
        lambda at: pp.create_xward(net, at, 0.3, 0.1, 0.2, 0.1, 2, 30, 1.01),
    ]
    for create in rng.choice(others, 2, replace=False):
        create(rng.choice(buses))
    pp.create_gen(net, buses[2], rng.uniform(0.5, 3), 1.01, **common())


def _add_limits(net, rng):
    def around(kind, name, width, sides=("min", "max")):
        values = net[f"res_{kind}"][name]
        for side in sides:
            if rng.random() < 0.9 or name in ("p_mw", "q_mvar"):
                limit = values + rng.uniform(0.1, 1, len(values)) * width * (1 if side == "max" else -1)
                is_stated = (
                    (rng.random(len(values)) < 0.8) | (kind in FLEXIBLE) | ((kind, name) == ("gen", "p_mw"))
                )
                net[kind][f"{side}_{name}"] = limit.where(is_stated)

    around("bus", "vm_pu", 0.03)
    around("gen", "vm_pu", 0.02)
    for kind in "line", "trafo", "trafo3w":
        around(kind, "loading_percent", 8, sides=["max"])
    for kind in ("ext_grid", "gen", *FLEXIBLE):
        around(kind, "p_mw", 10 if kind == "ext_grid" else 3)
        around(kind, "q_mvar", 2)
    net.switch["in_ka"] = (net.res_switch.i_ka + 0.01).where(rng.random(len(net.switch)) < 0.5)
    net.ext_grid["controllable"] = rng.choice(np.array([True, False, np.nan], object), len(net.ext_grid))
    net.sgen["controllable"] = net.sgen.controllable.astype(object).where(is_free(net, "sgen"))


def _add_costs(net, rng):
    for kind in ("ext_grid", "gen", *FLEXIBLE):
        for index in net[kind].index:
            price = rng.uniform(20, 80) * (-1 if kind in ("load", "storage") else 1)
            style, now = rng.integers(5), net[f"res_{kind}"].p_mw[index]
            if style == 0:
                areas = [
                    [now - 2, now, price - 15],
                    [now, now + 0.5, price],
                    [now + 0.5, now + 1, price + 25],
                ]
                pp.create_pwl_cost(net, index, kind, areas)
            elif style == 1:
                pp.create_poly_cost(
                    net, index, kind, price, rng.uniform(0, 30), cp2_eur_per_mw2=rng.uniform(0, 9)
                )
            elif style == 2:
                pp.create_poly_cost(net, index, kind, price, 0, rng.uniform(-5, 5), 7, 0, rng.uniform(0, 3))
            elif style == 3:
                pp.create_poly_cost(net, index, kind, price)
                pp.create_pwl_cost(net, index, kind, [[-1, 0, -3], [0, 1, 4]], "q", check=False)
