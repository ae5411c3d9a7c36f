"""Small pandapower nets, each with elements that the converter treats in a way of its own."""

import pickle
from functools import cache

import pandapower as pp

CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"


@cache
def _pickled_empty():
    return pickle.dumps(pp.create_empty_network())


def empty():
    """Far quicker than making each anew."""
    return pickle.loads(_pickled_empty())


def radial(km=2.0, **band):
    """A 20 kV cable 0 - 1 - 2 from an ext_grid at 50 €/MWh, with 4 MW of load."""
    net = empty()
    pp.create_buses(net, 3, 20, **band)
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_lines(net, [0, 1], [1, 2], km, CABLE)
    pp.create_loads(net, [1, 2], [2.5, 1.5], [0.8, 0.4])
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    return net


def limits(low, high, reactive):
    return {"min_p_mw": low, "max_p_mw": high, "min_q_mvar": -reactive, "max_q_mvar": reactive}


def feeder(sn_mva=1.0):
    """Iron losses, a closed bus switch, a controllable load and a storage unit. Line 1 is full."""
    net = pp.create_empty_network(sn_mva=sn_mva)
    for index, kv in (7, 110), (10, 20), (11, 20), (30, 20), (20, 20):
        pp.create_bus(net, kv, index=index, name=f"bus {index}", min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 7, vm_pu=1.02, **limits(-100, 100, 100))
    pp.create_transformer_from_parameters(
        net, 7, 10, 40, 110, 20, 0.3, 12, pfe_kw=80, i0_percent=0.4, max_loading_percent=100
    )
    pp.create_switch(net, 10, 11, "b")
    pp.create_line(net, 11, 30, 3, CABLE, max_loading_percent=100)
    pp.create_line(net, 30, 20, 2, CABLE, max_loading_percent=30)
    pp.create_load(net, 11, 12, 3)
    pp.create_load(net, 30, 4, 1)
    pp.create_load(net, 30, 2, controllable=True, min_p_mw=0, max_p_mw=5, min_q_mvar=0, max_q_mvar=1)
    pp.create_storage(net, 30, 0, 10, controllable=True, **limits(-2, 2, 0.5))
    pp.create_gen(net, 20, 3, controllable=True, **limits(0, 10, 3))
    for kind, index, price in ("ext_grid", 0, 50), ("gen", 0, 20), ("load", 2, -70), ("storage", 0, -30):
        pp.create_poly_cost(net, index, kind, price)
    return net


def bus(net, kv=20, **more):
    return pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1, **more)


def three_winding(net):
    mv, lv = bus(net), bus(net, 10)
    pp.create_transformer3w(net, 7, mv, lv, "63/25/38 MVA 110/20/10 kV", max_loading_percent=90)
    pp.create_load(net, mv, 8, 2)
    pp.create_load(net, lv, 5, 1)


def open_line_switch(net):
    pp.create_switch(net, 20, pp.create_line(net, 10, 20, 6, CABLE), "l", closed=False)


def switch_with_impedance(net):
    pp.create_load(net, far := bus(net), 1, 0.2)
    pp.create_switch(net, 30, far, "b", z_ohm=0.1)


def line_across_closed_switch(net):
    pp.create_line(net, 10, 11, 5, CABLE)


def out_of_service(net):
    pp.create_line(net, 10, 20, 6, CABLE, in_service=False)
    pp.create_line(net, 30, off := bus(net, in_service=False), 1, CABLE)
    pp.create_load(net, off, 3)
    pp.create_gen(net, 30, 1, in_service=False, **limits(0, 5, 1))


def island(net):
    pp.create_line(net, first := bus(net), second := bus(net), 1, CABLE)
    pp.create_load(net, first, 1)
    pp.create_gen(net, second, 1, **limits(0, 5, 1))


def extended_ward(net):
    pp.create_xward(net, 10, 0.5, 0.1, 0.2, 0.1, 1, 30, 1.0)


def ward_and_shunt(net):
    pp.create_ward(net, 30, 0.5, 0.1, 0.2, 0.1)
    pp.create_shunt(net, 30, -0.5, 0.01)


def asymmetric_impedance(net):
    pp.create_load(net, far := bus(net), 2, 0.5)
    ends = {"gf_pu": 0.002, "bf_pu": 0.01, "gt_pu": 0.001, "bt_pu": 0.03}
    pp.create_impedance(net, 10, far, 0.01, 0.04, 10, rtf_pu=0.012, xtf_pu=0.05, **ends)


def static_generators(net):
    pp.create_sgen(net, 30, 1, 0.2, scaling=0.5)
    pp.create_poly_cost(
        net, pp.create_sgen(net, 10, 1, controllable=True, **limits(0, 9, 1)), "sgen", 40, 0, 0, 0, 1
    )


def fixed_generator(net):
    pp.create_gen(net, 30, 1.5, vm_pu=1.01, controllable=False, **limits(0, 5, 20))


def free_slack_voltage(net):
    net.ext_grid["controllable"] = True


def second_ext_grid(net):
    pp.create_poly_cost(net, pp.create_ext_grid(net, 30, 1.01, **limits(0, 3, 20)), "ext_grid", 45)


def piecewise_cost(net):
    net.poly_cost = net.poly_cost[net.poly_cost.et != "gen"]
    pp.create_pwl_cost(net, 0, "gen", [[0, 3, 20], [3, 10, 60]])


def reactive_cost(net):
    net.poly_cost.loc[0, "cq2_eur_per_mvar2"] = 0.5


def no_costs(net):
    net.poly_cost = net.poly_cost[:0]


def dcline(net, p_mw=1.0):
    q = {f"{end}_q_{side}_mvar": q for end, q in (("min", -0.5), ("max", 0.5)) for side in ("from", "to")}
    return pp.create_dcline(net, 20, 10, p_mw, 2, 0.05, 1.01, 1.01, max_p_mw=3, **q)


def priced_dcline(net):
    pp.create_poly_cost(net, dcline(net), "dcline", 4)


def dcline_without_costs(net):
    dcline(net)
    no_costs(net)


CHANGES = [
    three_winding, open_line_switch, switch_with_impedance, line_across_closed_switch, out_of_service, island,
    ward_and_shunt, asymmetric_impedance, static_generators, fixed_generator, free_slack_voltage,
    second_ext_grid, piecewise_cost, reactive_cost, no_costs,
]  # fmt: skip
UNLIKE_ITS_OPF = [extended_ward, dcline, priced_dcline, dcline_without_costs]
