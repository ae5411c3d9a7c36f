"""How a case is written down does not change its optimum."""

import numpy as np
import pytest
from support.grids import optimum
from support.optima import ALL_FREE, CONTROLS

import opfpy

PROBLEMS = [
    ("ieee30", {}),
    ("case30pwl", {}),
    ("pglib_opf_case24_ieee_rts__sad", ALL_FREE),
    ("case14", {"objective": "losses", **CONTROLS}),
    ("ieee57", {"objective": "shedding", "load_scale": 1.6}),
    ("case39", {"objective": "loadability"}),
]


def renumbered(case, rng):
    old = case["bus"][:, 0].copy()
    new = np.zeros(int(old.max()) + 1)
    new[old.astype(int)] = rng.choice(10 ** rng.integers(2, 10), len(old), replace=False)
    for table, columns in ("bus", [0]), ("gen", [0]), ("branch", [0, 1]):
        case[table][:, columns] = new[case[table][:, columns].astype(int)]


def reordered(case, rng):
    for tables in ["bus"], ["branch"], ["gen", "gencost"]:
        order = rng.permutation(len(case[tables[0]]))
        case.update({table: case[table][order] for table in tables})


def rebased(case, rng):
    factor = 10 ** rng.uniform(-1, 1)
    case["baseMVA"] *= factor
    case["branch"][:, 2:5] *= [factor, factor, 1 / factor]


@pytest.mark.parametrize("change", [renumbered, reordered, rebased])
@pytest.mark.parametrize(("name", "options"), PROBLEMS, ids=[name for name, _ in PROBLEMS])
def test_optimum_is_unchanged(name, options, change):
    net = opfpy.load(name)
    expected = optimum(net, **options).objective
    for seed in range(4):
        case = net.to_ppc()
        change(case, np.random.default_rng(seed))
        result = optimum(case, coordinates=("polar", "rectangular")[seed % 2], **options)
        assert result.objective == pytest.approx(expected, rel=1e-4)
