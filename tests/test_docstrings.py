"""Each public name teaches its use: a docstring with an example that runs, and every option in view."""

import ast
import doctest
import inspect
import re
from contextlib import suppress
from pathlib import Path

import pytest

import opfpy
from opfpy.cli import flags
from opfpy.engine import OPFSettings
from opfpy.minimization.driver import NLPSettings
from opfpy.options.declaration import declared, defaults
from opfpy.problems.options import ProblemOptions

MANUAL = "\n".join(
    page.read_text("utf-8") for page in (Path(__file__).parent.parent / "docs").glob("**/*.md")
)
PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in (opfpy, opfpy.compat, opfpy.methods)
    for name in module.__all__
    if not inspect.ismodule(value := getattr(module, name))
}
OPTIONS = defaults(opfpy.SolveOptions)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "Examples\n" in PUBLIC[name].__doc__
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs={"opfpy": opfpy}):
        runner.run(example)
    assert runner.tries and not runner.failures


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if inspect.isfunction(value)])
def test_a_function_s_docstring_lists_every_parameter(name):
    entries = re.findall(r"^\s*([\w*, ]+?)(?: : .*)?$", PUBLIC[name].__doc__, re.MULTILINE)
    listed = {word.strip(" *") for entry in entries for word in entry.split(",")}
    assert set(inspect.signature(PUBLIC[name]).parameters) <= listed


@pytest.mark.parametrize("function", [opfpy.solve, opfpy.Model, opfpy.Model.solve, opfpy.solve_many])
def test_the_signature_has_every_option_with_its_default(function):
    parameters = inspect.signature(function).parameters
    assert {name: parameters[name].default for name in OPTIONS} == OPTIONS


@pytest.mark.parametrize("kind", [ProblemOptions, OPFSettings, NLPSettings])
def test_the_checked_options_are_the_declared_ones(kind):
    annotated = {name for base in kind.__mro__ for name in inspect.get_annotations(base)}
    assert annotated - {"keywords", "_steering"} == set(declared(kind.keywords))


def test_every_option_has_a_flag_or_cannot_have_one():
    only_in_python_or_a_file = {"callback", "constraints", "costs", "executor"}
    assert set(flags.FLAGS) | {"verbose"} == set(OPTIONS) - only_in_python_or_a_file


@pytest.mark.parametrize("name", OPTIONS)
def test_every_option_has_a_row_in_the_manual(name):
    assert re.search(rf"^\| [^|]*`{name}(=[^`]*)?`", MANUAL, re.MULTILINE)


def stated_values(rows):
    """What the first cells give as `name=value`, but for patterns such as `voltage=(lo, hi)`."""
    stated = {}
    for first_cell in re.findall(r"^\|([^|]*)", rows, re.MULTILINE):
        for name, value in re.findall(r"`(\w+)=([^`]+)`", first_cell):
            with suppress(ValueError, SyntaxError):
                stated[name] = ast.literal_eval(value)
    return stated


def test_a_table_of_options_and_meanings_states_one_function_s_defaults():
    functions = [value for value in PUBLIC.values() if inspect.isfunction(value)]
    signatures = [
        {name: each.default for name, each in inspect.signature(function).parameters.items()}
        for function in functions
    ]
    tables = re.findall(r"^\| Option \| Meaning \|\n((?:\|.*\n)+)", MANUAL, re.MULTILINE)
    assert sum(len(stated_values(rows)) for rows in tables) > 20
    for stated in map(stated_values, tables):
        wrong = [
            {name: value for name, value in stated.items() if name not in own or own[name] != value}
            for own in signatures
        ]
        assert not min(wrong, key=len)


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if inspect.isfunction(value)])
def test_a_docstring_states_the_true_defaults(name):
    parameters = inspect.signature(PUBLIC[name]).parameters
    for option, value in re.findall(r"^\s*(\w+) : .*, default (.*)$", PUBLIC[name].__doc__, re.MULTILINE):
        assert parameters[option].default == eval(value, {"inf": float("inf")}), option
