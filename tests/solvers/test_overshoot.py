"""Overshooting on the grids where an unrestricted allowance sends the run astray."""

import pytest

import opfpy
from opfpy.methods import MultipleCentrality


@pytest.mark.slow
@pytest.mark.parametrize("name", ["4917_goc", "8387_pegase__sad", "10000_goc__sad"])
def test_it_takes_hardly_more_iterations_than_staying_inside(name):
    net = opfpy.load(f"pglib_opf_case{name}")
    inside, default = opfpy.solve(net, method=MultipleCentrality(lazy_limits=True)), opfpy.solve(net)
    assert default.success and default.objective == pytest.approx(inside.objective, rel=1e-5)
    assert default.iterations <= 1.2 * inside.iterations
