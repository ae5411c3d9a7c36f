"""What the two promises cover. tests/promises/record.py stores it at a release, and the tests ask again."""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
from pathlib import Path

import numpy as np

import opfpy
from opfpy import cli

PUBLIC = Path(__file__).parents[1] / "promises" / "public.txt"
STORED = Path(__file__).parents[1] / "promises" / "version1"
GRID = STORED / "grid.json"
MADE_BY_USERS = {"Constraint", "CostTerm", "Model", "NLP", "Network", "Scenario", "Storage"}
MADE_BY_USERS |= set(opfpy.methods.__all__)
SOLVES = {
    "optimal": {
        "taps": (0.9, 1.1),
        "tap_step": 0.025,
        "voltage": (0.995, 1.0),
        "soft": {"voltage": 100},
        "constraints": [opfpy.Constraint({("pg", 1): 1}, upper=70)],
    },
    "secure": {
        "contingencies": [("branch", 1), ("gen", 1)],
        "corrective": 1.0,
        "load_scale": 1.4,
        "soft": {"flow": 50, "voltage": 1e4},
    },
    "infeasible": {"load_scale": 4},
}
DAY = {"scale": [0.6, 1.0, 0.8]}
RESULT_ATTRIBUTES = (
    "status success message objective objective_name penalty rounding_cost losses iterations method seconds "
    "history network binding violations constraints interfaces reserve_zones diagnosis security"
)


def batches():
    """The sources and options of each stored checkpoint."""
    net = opfpy.load(GRID)
    return {
        "batch": ([GRID, net, opfpy.Scenario(net, buses=[7], pd=[80], scale=0.9, name="night")], {}),
        "batch_with_options": (
            [GRID],
            {
                "method": opfpy.methods.MultipleCentrality(),
                "objective": "losses",
                "redispatch": True,
                "taps": {2: (0.9, 1.1)},
                "shunts": True,
                "max_move": {"pg": 100},
                "tol": 1e-7,
                "constraints": [opfpy.Constraint({("pg", 1): 1}, upper=70)],
                "costs": [opfpy.CostTerm({("vm", 7): 1}, quadratic=10, target=1.0)],
            },
        ),
        "batch_secure": ([GRID], SOLVES["secure"] | {"method": opfpy.methods.JacobianSmoothing()}),
    }


def coupled_day():
    return opfpy.solve_series(GRID, DAY, ramp=0.2, storage=[opfpy.Storage(bus=7, power=10, energy=20)])


def command(*words):
    """What the command prints with --json."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        cli.main([*map(str, words), "--json"])
    return json.loads(printed.getvalue())


def json_outputs():
    secure = "--contingencies", "branch:2", "gen:1", "--corrective", 1
    return {
        "options_file": command("solve", GRID, "--options", STORED / "options.json"),
        "secure": command("solve", GRID, *secure),
        "infeasible": command("solve", GRID, "--load-scale", 4),
        "pf": command("pf", GRID),
        "screen": command("screen", GRID),
        "batch": command("batch", GRID),
    }


def plain(value):
    """All that a user can read in it, as dicts, lists and scalars."""
    if isinstance(value, opfpy.Result):
        value = {name: getattr(value, name) for name in RESULT_ATTRIBUTES.split()}
    elif isinstance(value, opfpy.Network):
        value = value.to_ppc()
    elif dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif hasattr(value, "columns"):
        value = {name: value[name] for name in value.columns}
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def public_facts():
    """A line for each name, argument, attribute, column and flag."""
    facts = set(flag_facts())
    for module in opfpy, opfpy.compat, opfpy.methods:
        for name in module.__all__:
            facts.add(f"{module.__name__}.{name}")
            if inspect.isfunction(value := getattr(module, name)) or name in MADE_BY_USERS:
                facts.update(argument_facts(name, value))
    for value in handed_to_users():
        kind = type(value).__name__
        for name in dir(value):
            if name.startswith("_") or hasattr([] if isinstance(value, list) else (), name):
                continue
            facts.add(f"{kind}.{name}")
            if inspect.ismethod(member := getattr(value, name)):
                facts.update(argument_facts(f"{kind}.{name}", member))
            elif type(member).__name__ == "Table":
                facts.update(f"{kind}.{name}.{column}" for column in member.columns)
    return facts


def argument_facts(name, function):
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind == each.VAR_KEYWORD:
            continue
        yield f"{name}({each.name})"
        if each.kind != each.KEYWORD_ONLY:
            yield f"{name}({each.name}) is argument {position}"
        if each.default is not each.empty:
            yield f"{name}({each.name}) is by default {each.default!r}"


def flag_facts():
    (commands,) = (each for each in cli._parser()._actions if isinstance(each, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings:
                yield f"opfpy {name} {flag}"
                yield from (f"opfpy {name} {flag} {choice}" for choice in action.choices or ())


def handed_to_users():
    rows = []
    result = opfpy.solve(GRID, callback=rows.append, **SOLVES["secure"])
    diagnosis = opfpy.solve(GRID, **SOLVES["infeasible"]).diagnosis
    screening = opfpy.screen(result)
    problem = opfpy.NLP(x0=[1.0], objective=lambda x: x @ x, gradient=lambda x: x)
    minimum = opfpy.minimize(problem, max_iter=1)
    yield from (result, result.network, result.interfaces, result.security, diagnosis, rows[0])
    yield from (
        result.moves[0],
        diagnosis.violations[0],
        screening,
        screening.base,
        opfpy.Model(GRID),
        opfpy.Scenario(GRID),
    )
    yield from (problem, minimum, minimum.multipliers, opfpy.check_derivatives(problem)[0])
    yield from (coupled_day(), opfpy.solve_many([GRID]))
