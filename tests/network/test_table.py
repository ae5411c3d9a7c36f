import pickle

import numpy as np
import pytest

from opfpy import CaseError
from opfpy.network.table import Table


@pytest.fixture
def table():
    return Table({"id": np.array([4, 5, 6], np.int32), "pd": np.arange(6.0)[::2], "name": ["a", "b", "c"]})


def test_columns_are_contiguous_and_of_the_stored_types(table):
    assert (len(table), table.columns) == (3, ("id", "pd", "name"))
    assert [table[name].dtype for name in table] == [np.int64, np.float64, object]
    assert table.pd is table["pd"]
    assert table.pd.flags.c_contiguous
    assert "pd" in table
    assert "qd" not in table


def test_assignment_broadcasts_and_keeps_the_type(table):
    table.pd[1] += 10
    table.pd *= 0.5
    assert table.pd.tolist() == [0, 6, 2]
    table.pd = 7
    table["id"] = [1.0, 2.0, 3.0]
    assert (table.pd.dtype, table.pd.tolist()) == (np.float64, [7, 7, 7])
    assert (table.id.dtype, table.id.tolist()) == (np.int64, [1, 2, 3])


def test_assignment_neither_aliases_nor_overwrites_an_earlier_array(table):
    before, given = table.pd, np.ones(3)
    table.pd = given
    given[0] = 9
    assert (before.tolist(), table.pd.tolist()) == ([0, 2, 4], [1, 1, 1])


def test_bad_assignments_are_refused(table):
    with pytest.raises(AttributeError, match="no column 'Pd'; the columns are id, pd, name"):
        table.Pd = 1
    with pytest.raises(KeyError, match="id, pd, name"):
        table["qd"]
    with pytest.raises(ValueError, match="needs one value or 3"):
        table.pd = [1, 2]
    with pytest.raises(ValueError, match="whole numbers"):
        table.id = 1.5
    with pytest.raises(ValueError, match="has 1 rows, the others 2"):
        Table({"a": [1, 2], "b": [1]})
    with pytest.raises(ValueError, match="cannot be called 'copy'"):
        table.with_columns(copy=1)


def test_with_columns_shares_nothing(table):
    price = np.ones(3)
    wider = table.with_columns(pd=1, price=price)
    assert wider.columns == ("id", "pd", "name", "price")
    assert wider.pd.dtype == np.float64
    assert not np.shares_memory(wider.price, price)
    assert not np.shares_memory(wider.id, table.id)
    assert table.pd.tolist() == [0, 2, 4]


def test_tables_and_errors_survive_pickling(table):
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)
    assert repr(pickle.loads(pickle.dumps(CaseError("why")))) == "CaseError('why')"


def test_a_long_table_prints_its_ends():
    lines = repr(Table({"x": np.arange(100) / 3})).splitlines()
    assert [line.split() for line in lines[5:8]] == [["4", "1.33333"], ["...", "..."], ["95", "31.6667"]]
    assert lines[-1] == "[100 rows, 1 columns]"


def test_a_data_frame_has_the_columns_and_shares_none():
    table = Table({"id": [4, 7], "pd": [1.5, 2.5], "name": ["a", "b"]})
    frame = table.to_pandas()
    assert frame.to_dict("list") == {"id": [4, 7], "pd": [1.5, 2.5], "name": ["a", "b"]}
    table.pd[0] = 9
    assert frame["pd"][0] == 1.5
