"""A model that keeps its program must answer as a fresh solve does, whatever was edited."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import opfpy
from opfpy import engine


def scaled(table, *names, spread=0.05):
    def edit(net, random):
        for name in names:
            getattr(net, table)[name][:] *= 1 + spread * random.uniform(-1, 1, len(getattr(net, table)))

    return edit


def replace_loads(net, random):
    net.bus = net.bus.with_columns(pd=net.bus.pd * random.uniform(0.95, 1.0))


def reprice(net, random):
    net.gencost[:, 4:] *= random.uniform(0.7, 1.3, net.gencost[:, 4:].shape)


def lift_a_rating(net, random):
    net.branch.rate_a[random.integers(len(net.branch))] = random.choice([0, 5000])


def switch_a_branch(net, random):
    net.branch.status[6] = 1 - net.branch.status[6]


def shorten_a_cost(net, random):
    net.gencost[:, 3:] = np.column_stack(
        [np.full(len(net.gen), 2), net.gencost[:, 5:], np.zeros(len(net.gen))]
    )
    net.gencost[:, 4] = random.uniform(10, 30, len(net.gen))


def make_a_load_dispatchable(net, random):
    net.gen.pmin[-1], net.gen.qmin[-1], net.gen.pmax[-1], net.gen.qmax[-1] = -random.uniform(4, 5), -1, 0, 0


def change_the_base(net, random):
    net.base_mva *= 1.01


def limit_currents(net, random):
    net.extra["opfpy_flow_limit"] = "S" if net.extra.get("opfpy_flow_limit") == "I" else "I"


IN_PLACE = [
    scaled("bus", "pd"), scaled("bus", "pd", "qd"), replace_loads, reprice,
    scaled("gen", "pmax", "qmin", "qmax"), scaled("gen", "pg", "qg", spread=0.001),
    scaled("bus", "vmin", "vmax", spread=0.002), scaled("branch", "rate_a", spread=0.01),
]  # fmt: skip
OTHERS = [
    lift_a_rating, switch_a_branch, shorten_a_cost, make_a_load_dispatchable, change_the_base, limit_currents,
    scaled("branch", "x"), scaled("branch", "angmax", spread=0.3), scaled("bus", "bs"),
]  # fmt: skip
OPTIONS = [
    {}, {"coordinates": "rectangular"}, {"model": "dc"}, {"objective": "losses", "redispatch": True},
    {"soft": {"flow": 500.0}, "taps": (0.9, 1.1)}, {"load_scale": 0.9, "flow_limit": "P"},
]  # fmt: skip


def assert_same(found, fresh):
    assert (found.status, found.iterations) == (fresh.status, fresh.iterations)
    assert (found.binding, found.violations) == (fresh.binding, fresh.violations)
    for table in "bus", "gen", "branch":
        assert getattr(found, table).columns == getattr(fresh, table).columns
        for name in getattr(fresh, table):
            assert_array_equal(getattr(found, table)[name], getattr(fresh, table)[name], name)


@pytest.mark.filterwarnings("ignore:.*NCOST")
@pytest.mark.parametrize("seed", range(len(OPTIONS)))
def test_random_edits_give_the_bits_of_a_fresh_solve(seed):
    options, random = OPTIONS[seed] | {"max_iter": 6}, np.random.default_rng(seed)
    model, edits = opfpy.Model("ieee14", **options), [*IN_PLACE, *random.choice(OTHERS, 5, replace=False)]
    pairs = [(model.solve(), opfpy.solve("ieee14", **options))]
    for edit in random.permutation(edits):
        edit(model.network, random)
        pairs.append((model.solve(), opfpy.solve(model.network.copy(), **options)))
    for found, fresh in pairs:  # read only now, after all the later solves and edits
        assert_same(found, fresh)


def test_loads_costs_and_limits_need_no_new_program(monkeypatch):
    built, build = [], engine.build_opf
    monkeypatch.setattr(
        engine, "build_opf", lambda *given, **named: built.append(1) or build(*given, **named)
    )
    model, random = opfpy.Model("ieee14"), np.random.default_rng(0)
    first = model.solve()
    for edit in IN_PLACE:
        edit(model.network, random)
        assert model.solve(start=first).success
    assert model.solve(load_scale=0.9).success and len(built) == 1
    switch_a_branch(model.network, random)
    assert model.solve().success and len(built) == 2
    opfpy.solve_many([opfpy.Scenario("ieee30", scale=scale) for scale in (0.8, 0.9, 1.0)], threads=1)
    assert len(built) <= 3


@pytest.mark.parametrize(
    ("table", "name", "value"),
    [
        ("bus", "pd", np.nan),
        ("bus", "vmin", 2),
        ("gen", "pmax", -5),
        ("branch", "rate_a", -1),
        ("gen", "bus", 99),
    ],
)
def test_a_bad_value_is_refused_as_by_solve_until_it_is_mended(table, name, value):
    model = opfpy.Model("ieee14")
    first, column = model.solve(), getattr(model.network, table)[name]
    before, column[1] = column[1], value
    with pytest.raises(opfpy.CaseError) as fresh:
        opfpy.solve(model.network)
    for _ in range(2):
        with pytest.raises(opfpy.CaseError) as kept:
            model.solve()
        assert str(kept.value) == str(fresh.value)
    column[1] = before
    assert_same(model.solve(), first)


def test_an_edit_deep_in_extra_is_noticed():
    model = opfpy.Model("ieee14")
    model.network.extra["if"] = {"map": np.array([[1.0, 1.0]]), "lims": np.array([[1.0, -500.0, 500.0]])}
    free = model.solve()
    model.network.extra["if"]["lims"][0, 2] = 170
    assert model.solve().objective > free.objective + 1
    assert free.network.extra["if"]["lims"][0, 2] == 500
