"""An iteration makes no array."""

import tracemalloc

import pytest

import opfpy


@pytest.mark.parametrize(
    "options", [{}, {"objective": "losses", "redispatch": True, "taps": (0.9, 1.1)}], ids=["cost", "losses"]
)
def test_an_iteration_allocates_no_array(options):
    net, growth = opfpy.load("pglib_opf_case1354_pegase"), []

    def measure(_):
        growth.append(tracemalloc.get_traced_memory()[1] if tracemalloc.is_tracing() else None)
        tracemalloc.stop()
        tracemalloc.start()

    try:
        assert opfpy.solve(net, callback=measure, **options).success
    finally:
        tracemalloc.stop()
    # In bytes: Python's own small objects, but not one number a bus. The first shift makes its weights, once.
    assert len(growth) > 10 and sorted(growth[1:])[-3] < 4 * len(net.bus)
