"""Optima that other solvers found."""

import pytest
from support.grids import both_coordinates, matpower_test_case, optimum
from support.optima import CLASSIC, SECURE, VARIANTS

from bench import pglib
from opfcore.linear.ordering import HAS_SUITESPARSE

# MATPOWER 8.1's cost, and its lowest and highest price.
MATPOWER = {
    "case5": (17551.892, 10.0, 39.7121),
    "case9": (5296.6865, 24.0345, 24.9985),
    "case9Q": (5301.1053, 24.0185, 24.9553),
    "case12da": (9.1142755, 19.9990, 21.9196),
    "case14": (8081.5251, 36.7238, 41.1975),
    "case15da": (25.763888, 19.9997, 21.2929),
    "case18": (237.20376, 20.0, 21.3784),
    "case18nbr": (29.38216, 19.9999, 21.1069),
    "case30": (576.89234, 3.6617, 5.3827),
    "case30Q": (623.00621, 3.2942, 20.6631),
    "case30pwl": (5835.0694, 43.6247, 64.9064),
    "case_ieee30": (8906.1441, 36.3129, 42.2332),
    "case33bw": (78.353543, 20.0, 22.9519),
    "case33mg": (77.691793, 20.0, 22.5867),
    "case51ga": (51.851118, 19.9999, 23.0208),
    "case57": (41737.786, 40.4366, 48.3833),
    "case60nordic": (9269.367,),
    "case_RTS_GMLC": (231530.86, 35.0420, 44.9883),
    "case89pegase": (5819.8061, -1.2935, 1.0409),
    "case118": (129660.7, 36.5352, 41.2477),
    "case141": (251.54641, 20.0, 22.3085),
    "case300": (719725.11, 37.1916, 46.7639),
    "case_ACTIVSg500": (72578.298, 4.7937, 37.9493),
}
ENGINES = {
    "block": {},
    "block-rectangular": {"coordinates": "rectangular"},
    "ldl": {"linear_solver": "ldl"},
    "ldl-4x4": {"linear_solver": "ldl", "coordinates": "rectangular"},
    "ldl-5x5": {"linear_solver": "ldl", "coordinates": "rectangular", "block_size": 5},
    "numpy": {"kernels": "numpy"},
}


@both_coordinates
@pytest.mark.parametrize("row", CLASSIC + VARIANTS + SECURE, ids=str)
def test_reference_optimum(row, coordinates):
    assert optimum(row.case, coordinates=coordinates, **row.options).objective == row.expected


@both_coordinates
@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("t_case9_opfv2", 6621.738),
        ("t_auction_case", -245.2076),
        ("t_case9_dcline", 6518.895),
        ("t_case30_userfcns", 755.9588),
    ],
)
def test_matpowers_test_cases(name, cost, coordinates):
    result = optimum(matpower_test_case(name), coordinates=coordinates, ignore=["interfaces"])
    assert result.objective == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize("name", MATPOWER)
def test_matpowers_cost_and_prices(name):
    result, (cost, *prices) = optimum(name), MATPOWER[name]
    assert result.objective == pytest.approx(cost, rel=1e-4)
    if prices:
        assert [result.bus.lam_p.min(), result.bus.lam_p.max()] == pytest.approx(prices, rel=2e-3, abs=2e-3)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("case", pglib.cases(max_buses=60), ids=lambda case: case.label)
def test_pglibs_published_optimum(case, engine):
    if engine.startswith("ldl") and not HAS_SUITESPARSE:
        pytest.skip("built without SuiteSparse")
    assert optimum(case.name, **ENGINES[engine]).objective == pytest.approx(case.objective, rel=2e-4)
