"""The flag of each option, for all subcommands. Values are only converted here; the library checks them."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Collection
from typing import Any

from opfpy.cli.options_file import read_options
from opfpy.engine import COORDINATES, STARTS
from opfpy.errors import CaseError
from opfpy.network.model import Network
from opfpy.problems.dc.refusals import MODELS
from opfpy.problems.options import (
    CONTROLS,
    FREED_BY,
    IGNORABLE,
    OBJECTIVES,
    OWN,
    PENALTIES,
    RATINGS,
    SOFT_FAMILIES,
)
from opfpy.solvers.auto import METHODS
from opfpy.solvers.settings import KERNELS, LINEAR_SOLVERS
from opfpy.sources.loading import load
from opfpy.studies.saved import load_result


class Flag:
    """argparse's keywords for one option, and how its words become the option's value."""

    def __init__(self, text: str, convert: Callable[[Any], Any] | None = None, **keywords: Any) -> None:
        self.convert, self.keywords = convert, {"help": text, **keywords}


def _name(text: str, names: Collection[str], convert: Callable[[Any], Any] | None = None) -> Flag:
    """The first of the names is the default."""
    first, *others = names
    return Flag(f"{text}: {first} (default), {', '.join(others)}", convert, metavar="NAME")


def _number(text: str, metavar: str, kind: type = float) -> Flag:
    return Flag(text, type=kind, metavar=metavar)


def _range(text: str) -> Flag:
    return Flag(text, tuple, type=float, nargs=2, metavar=("LOW", "HIGH"))


def _or_own(kind: type) -> Callable[[str], Any]:
    def convert(word: str) -> Any:
        try:
            return word if word == OWN else kind(word)
        except ValueError:
            raise argparse.ArgumentTypeError(f"write {OWN} or a number, not {word.strip()!r}") from None

    return convert


def _control(text: str, nargs: str = "+") -> Flag:
    return Flag(
        f"{text}: LOW HIGH, or {OWN} for the adjustable ones within their own ranges",
        lambda words: OWN if words == [OWN] else tuple(words) or True,
        type=_or_own(float),
        nargs=nargs,
        metavar="LIMIT",
    )


def _switch(text: str) -> Flag:
    return Flag(text, action=argparse.BooleanOptionalAction)


def _list(text: str, metavar: str, convert: Callable[[Any], Any] | None = None, kind: Any = str) -> Flag:
    return Flag(text, convert, type=kind, nargs="+", action="extend", metavar=metavar)


def _pairs(text: str, metavar: str, key: type = str) -> Flag:
    def pair(word: str) -> tuple[Any, float]:
        name, _, value = word.partition("=")
        try:
            return key(name), float(value)
        except ValueError:
            raise argparse.ArgumentTypeError(f"write {metavar}, not {word.strip()!r}") from None

    return _list(text, metavar, dict, pair)


def _contingencies(words: list[str]) -> Any:
    if len(words) == 1 and words[0].lower() == "n-1":
        return "n-1"
    if len(words) == 1 and (":" not in words[0] or os.path.exists(words[0])):
        return words[0]  # a change table
    groups = [[_outage(part) for part in word.split("+")] for word in words]
    return [group[0] if len(group) == 1 else group for group in groups]


def _participation(words: list[str]) -> Any:
    if len(words) == 1 and "=" not in words[0]:
        return words[0]
    try:
        return {int(row): float(factor) for row, factor in (word.split("=") for word in words)}
    except ValueError:
        raise CaseError(f"--participation takes pmax, apf or ROW=FACTOR, not {' '.join(words)!r}") from None


def _outage(word: str) -> tuple[Any, ...]:
    kind, _, rest = word.partition(":")
    numbers = rest.split(":", 2)
    try:
        return kind, *map(int, numbers[:2]), *numbers[2:]
    except ValueError:
        raise CaseError(
            f"--contingencies takes n-1, a change table, or outages like branch:3 gen:0, not {word!r}"
        ) from None


_PROBLEM = {
    "model": _name("the network model", MODELS),
    "objective": _name("what to optimise", OBJECTIVES),
    "area": _number("count only the losses inside this area", "NUMBER", int),
    "buses": _list("the buses whose load grows or may be shed (default: all)", "BUS", kind=int),
    "uniform": _switch("shed the same share at every bus"),
    "weights": _pairs("the weight of a MW shed at these buses (default: 1)", "BUS=WEIGHT", int),
    "redispatch": _switch(
        "whether generators may be redispatched from the case's PG (default: not for the loss objectives)"
    ),
    "shed_price": _number("allow load shedding at this value of lost load, $/MWh", "PRICE"),
    "max_shed": _number("the largest share of a bus's load that may be shed", "SHARE"),
    "load_scale": _number("multiply all load first", "FACTOR"),
    "voltage": _range("replace the voltage limits of every bus, p.u."),
    "flow_limit": _name(
        "whether branch ratings limit MVA, current (as in a pandapower net), MW or nothing",
        ("S", "I", "P", "none"),
        lambda word: None if word.lower() == "none" else word,
    ),
    "soft": _pairs(
        f"soft limits, which may be violated at a penalty price: {', '.join(SOFT_FAMILIES)}", "LIMITS=PRICE"
    ),
    "ignore": _list(f"leave out these tables: {', '.join(IGNORABLE)}", "TABLE"),
}
_CONTROLS = {
    "taps": _control("optimise the tap changers (branches whose TAP is not 0), p.u."),
    "shifters": _control("optimise the phase shifters (branches whose SHIFT is not 0), degrees"),
    "shunts": _control(
        "optimise the shunts (buses whose BS is not 0), MVAr, by default between 0 and BS", nargs="*"
    ),
    "tap_step": Flag(
        "discrete tap positions this far apart in p.u., or the case's own",
        type=_or_own(float),
        metavar="STEP|case",
    ),
    "shunt_steps": Flag(
        "switched shunts of this many equal steps, or the case's own", type=_or_own(int), metavar="COUNT|case"
    ),
    "max_actions": _number("move at most so many tap changers, phase shifters and shunts", "COUNT", int),
    "hold_voltage": _switch("hold the generators' voltage set-points"),
    "max_move": _pairs(
        f"how far controls may leave the case's values: {', '.join(CONTROLS)}", "CONTROL=MOVE"
    ),
}
_SECURITY = {
    "contingencies": _list(
        "n-1; a CSV, PSS/E .con or MATPOWER change table file; or outages such as branch:FROM:TO[:CIRCUIT], "
        "branch:ROW, gen:ROW and shunt:BUS, with + between those lost together. Rows count from 0",
        "OUTAGE",
        _contingencies,
    ),
    "corrective": _number(
        "corrective redispatch after an outage, as a share of each PMAX (default: 0, preventive)", "SHARE"
    ),
    "ramp_minutes": _number("corrective redispatch as far as each RAMP_AGC allows in this time", "MINUTES"),
    "contingency_rating": _name("the post-contingency branch rating", RATINGS),
    "contingency_voltage": _range("the post-contingency voltage limits, p.u."),
    "contingency_penalty": _name("the contingencies in which a soft limit is penalised", PENALTIES),
    "contingency_move": _pairs(
        f"corrective moves of the optimised controls after an outage: {', '.join(FREED_BY)}", "CONTROL=MOVE"
    ),
    "participation": _list(
        "distributed slack, in proportion to pmax, apf, or participation factors written ROW=FACTOR",
        "FACTOR",
        _participation,
    ),
    "q_limits": _switch("enforce reactive limits in power flows: a PV bus at its limit becomes PQ"),
    "screening": _switch(
        "enforce only what a contingency analysis finds violated (default: above 10 contingencies)"
    ),
}
_SOLVER = {
    "method": _name("the optimisation method", ("auto", *METHODS)),
    "coordinates": _name("the coordinates of the voltages", COORDINATES),
    "tol": _number(
        "tolerance on the violation in p.u., the dual residual and the gap (default: 1e-6)", "TOL"
    ),
    "start": Flag(f"where to start: {', '.join(STARTS)}, or a saved result", metavar="NAME|FILE"),
    "seed": _number("the seed of --start random", "SEED", int),
    "linear_solver": _name("the factorisation", LINEAR_SOLVERS),
    "block_size": _number("of the KKT matrix: 4, or 5 with rectangular coordinates", "SIZE", int),
    "kernels": _name("the numerical kernels", KERNELS),
    "max_iter": _number("stop after this many iterations", "COUNT", int),
    "time_limit": _number("stop after this time", "SECONDS"),
    "threads": _number("threads for the factorisation", "COUNT", int),
}
_GROUPS = {
    "problem": _PROBLEM,
    "controls (Volt/VAr)": _CONTROLS,
    "contingencies (N-1, SCOPF)": _SECURITY,
    "solver": _SOLVER,
}
FLAGS = _PROBLEM | _CONTROLS | _SECURITY | _SOLVER


def add_flags(parser: argparse.ArgumentParser, names: Collection[str] | None = None, **texts: str) -> None:
    """Add the flags of these options; by default all of them. `--options` takes the same from a file.

    `texts` replace the help of options where this subcommand has more to say.
    """
    for title, flags in _GROUPS.items():
        group = parser.add_argument_group(title)
        for name, flag in flags.items():
            if names is None or name in names:
                keywords: dict[str, Any] = flag.keywords | {"help": texts.get(name, flag.keywords["help"])}
                group.add_argument(f"--{name.replace('_', '-')}", default=argparse.SUPPRESS, **keywords)
    parser.set_defaults(known_options=names)
    parser.add_argument(
        "--options", metavar="FILE", help="options in JSON, also element by element; flags win over it"
    )


def add_case(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CASE [options]"
    parser.add_argument(
        "case", metavar="CASE", help="a .m, .mat, .json, .raw or .rawx file, or a name such as ieee118"
    )
    add_companions(parser)


def add_companions(parser: argparse.ArgumentParser) -> None:
    """The files that PSS/E keeps beside a case."""
    parser.add_argument(
        "--costs", dest="cost_file", metavar="FILE", help="cost curves of a PSS/E case (.rop)"
    )
    parser.add_argument("--shares", metavar="FILE", help="its participation factors (.inl)")


def case_from(args: argparse.Namespace) -> Network:
    return load(args.case, costs=args.cost_file, shares=args.shares)


def add_quiet(parser: argparse.ArgumentParser) -> None:
    """`args.verbose` says whether to show progress."""
    parser.add_argument(
        "-q", "--quiet", dest="verbose", action="store_false", help="no progress on standard error"
    )
    parser.add_argument("--verbose", action="store_true", default=True, help="show progress (default)")


def options_from(args: argparse.Namespace) -> dict[str, Any]:
    """The options that were given, as the library takes them. The others keep the library's defaults."""
    given = vars(args)
    options = {} if given.get("options") is None else read_options(args.options)
    if args.known_options and (foreign := sorted(options.keys() - args.known_options)):
        raise CaseError(f"{args.options}: opfpy {args.command} has no option {foreign[0]!r:.40}")
    for name, flag in FLAGS.items():
        if name in given:
            options[name] = flag.convert(given[name]) if flag.convert else given[name]
    start = options.get("start")
    if isinstance(start, str) and start not in STARTS and ("." in start or os.path.exists(start)):
        options["start"] = load_result(start)
    return options
