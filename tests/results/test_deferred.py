"""A result's tables are made when they are first read, and nobody can tell."""

import copy
import gc
import pickle
import weakref
from dataclasses import replace

import pytest
from numpy.testing import assert_array_equal

import opfpy
from opfpy import engine
from opfpy.problems.tables import SolvedTables


def saved(result):
    result.save("solved.json")
    return opfpy.load_result("solved.json")


@pytest.mark.parametrize(
    "passed_on",
    [lambda r: r, copy.copy, copy.deepcopy, replace, lambda r: pickle.loads(pickle.dumps(r)), saved],
)
def test_a_result_is_as_it_was_at_the_solve(passed_on, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net = opfpy.load("ieee14")
    wanted, unread = opfpy.solve("ieee14"), opfpy.solve(net)
    net.bus.pd[:], net.gen.pmax[:], net.branch.angmax[:], net.gencost[:], net.base_mva = 0, 1, 2, 3, 4
    result = passed_on(unread)
    assert result.gen is result.network.gen and type(result.bus) is opfpy.Table
    for name in "bus", "gen", "branch", "gencost", "baseMVA":
        assert_array_equal(result.to_ppc()[name], wanted.to_ppc()[name])
    assert result.binding == wanted.binding
    assert_array_equal(result.history.objective, wanted.history.objective)
    assert opfpy.solve("ieee14", start=result).success


def test_writing_to_one_table_changes_nothing_else():
    model = opfpy.Model("ieee14")
    first, second = model.solve(), model.solve()
    first.bus.pd[:] = first.gen.pg[:] = first.gen.pmax[:] = first.network.gencost[:] = 0
    assert not first.network.gen.pg.any()
    assert second.gen.pg.any() and second.gen.pmax.any() and second.network.gencost.any()
    assert model.solve().objective == second.objective


def test_reading_one_table_makes_no_other(monkeypatch):
    made, table = [], SolvedTables.table
    monkeypatch.setattr(SolvedTables, "table", lambda self, key: made.append(key) or table(self, key))
    model = opfpy.Model("ieee14")
    assert model.solve(start=model.solve()).gen.pg[0] > 0
    assert made == ["gen"]


def test_a_result_keeps_neither_the_program_nor_the_linear_system(monkeypatch):
    used, optimise = [], engine.Engine.optimise

    def watched(self, program, *rest):
        used.extend(map(weakref.ref, (program, self.workspace.kkt(program.sparsity, self.settings))))
        return optimise(self, program, *rest)

    monkeypatch.setattr(engine.Engine, "optimise", watched)
    result = opfpy.solve("ieee14")
    gc.collect()
    assert [each() for each in used] == [None, None] and result.gen.pg.any()
