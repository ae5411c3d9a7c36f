import numpy as np
from scipy.sparse import issparse


def assert_same(got, expected, place="case"):
    """The same types, shapes and values, down to the sign of a zero."""
    assert type(got) is type(expected), place
    if isinstance(expected, dict):
        assert list(got) == list(expected), place
        for name in expected:
            assert_same(got[name], expected[name], f"{place}.{name}")
    elif isinstance(expected, list):
        assert len(got) == len(expected), place
        for position, item in enumerate(expected):
            assert_same(got[position], item, f"{place}[{position}]")
    elif issparse(expected):
        assert_same(got.toarray(), expected.toarray(), place)
    elif isinstance(expected, np.ndarray):
        assert (got.dtype, got.shape) == (expected.dtype, expected.shape), place
        assert_same(got.ravel().tolist(), expected.ravel().tolist(), place)
    else:
        assert repr(got) == repr(expected), place
