"""Solve a time series: a day or a year of one case, with ramp limits and storage."""

from __future__ import annotations

import argparse
import warnings
from collections import Counter
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

from opfpy.api import solve_series
from opfpy.cli import cluster, flags, output
from opfpy.cli.progress import ProgressBar
from opfpy.errors import CaseError
from opfpy.network.model import Network
from opfpy.network.storage import Storage, storage_units

if TYPE_CHECKING:
    from opfpy.results.series.series import Series

_STORAGE = "bus=NUMBER,power=MW,energy=MWH"
_PARAMETERS = [each.name for each in fields(Storage)]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_case(parser)
    parser.usage = "%(prog)s CASE PROFILES [options]"
    parser.add_argument(
        "profiles",
        metavar="PROFILES",
        nargs="?",
        help="CSV with a period a row (time, scale, pd_BUS, pmax_ROW, ...), or a MATPOWER scenario table",
    )
    parser.add_argument(
        "--profiles", dest="flagged_profiles", metavar="CSV", help="PROFILES as a flag, as for opfpy batch"
    )
    parser.add_argument(
        "--decimal", metavar="MARK", help="the profiles' decimal mark, where it could be . or ,"
    )
    parser.add_argument("--hours", type=float, help="the length of a period (default: 1)")
    parser.add_argument(
        "--ramp", nargs="+", action="extend", metavar="SHARE",
        help="ramp limits, as a share of PMAX an hour: one share, ROW=SHARE, or case for the file's own",
    )  # fmt: skip
    parser.add_argument(
        "--storage", nargs="+", action="extend", default=[], metavar="UNIT",
        help=f"batteries: for each {_STORAGE}, with any of {', '.join(_PARAMETERS[3:])}; or case for the "
        "file's own. The summary says what they save",
    )  # fmt: skip
    parser.add_argument(
        "--checkpoint",
        metavar="FOLDER",
        help="save independent periods here as they finish, and resume from here",
    )
    cluster.add_scheduler(parser, "independent periods")
    output.add_outputs(parser)
    flags.add_quiet(parser)
    flags.add_flags(
        parser, threads="threads, which share independent periods, or the factorisation of coupled ones"
    )


def run(args: argparse.Namespace) -> int:
    from opfpy.results.series import report

    options = flags.options_from(args)
    options |= {name: value for name in ("hours", "decimal") if (value := getattr(args, name)) is not None}
    if args.ramp:
        options["ramp"] = _ramp(args.ramp)
    if args.storage:
        options["storage"] = _storage(args.storage)
    is_coupled = bool(options.keys() & {"ramp", "storage"})
    options["verbose"] = args.verbose and options.get("verbose", is_coupled)
    if (args.profiles is None) == (args.flagged_profiles is None):
        raise CaseError("give one file of profiles, a period a row (see opfpy series --help)")
    args.profiles = args.flagged_profiles if args.profiles is None else args.profiles
    output.check_outputs(args)
    net = flags.case_from(args)
    with cluster.executor_from(args) as executor:
        series = solve_series(
            net, args.profiles, checkpoint=args.checkpoint, executor=executor,
            progress=ProgressBar("periods") if args.verbose and not is_coupled else None, **options,
        )  # fmt: skip
    without = _without_storage(net, args, options) if series.success and series.storage.p.size else None
    more = [] if without is None else report.storage_facts(series, without)
    status = output.write_files(series, args, series.success, more)
    series = output.for_the_shell(series)
    if args.json:
        output.print_json("series", _record(series, without))
    else:
        print(report.summary(series, more))
    return status


def _without_storage(net: Network, args: argparse.Namespace, options: dict[str, Any]) -> Series:
    bare, _ = storage_units(net, options["storage"])
    others: dict[str, Any] = options | {"storage": (), "verbose": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they were given for the series itself
        return solve_series(bare, args.profiles, **others)


def _ramp(words: list[str]) -> Any:
    if words == ["case"]:
        return "case"
    try:
        if len(words) == 1 and "=" not in words[0]:
            return float(words[0])
        return {int(row): float(share) for row, share in (word.split("=") for word in words)}
    except ValueError:
        raise CaseError(
            f"--ramp takes a share, pairs such as 3=0.1, or case, not {' '.join(words)!r}"
        ) from None


def _storage(words: list[str]) -> Any:
    return "case" if words == ["case"] else [_unit(word) for word in words]


def _unit(word: str) -> Storage:
    try:
        pairs = [part.split("=") for part in word.split(",")]
        given: dict[str, Any] = {name.strip().replace("-", "_"): float(value) for name, value in pairs}
    except ValueError:
        raise CaseError(f"--storage takes case, or {_STORAGE} for each unit, not {word!r}") from None
    if len(given) < len(pairs) or not {*_PARAMETERS[:3]} <= given.keys() <= {*_PARAMETERS}:
        raise CaseError(
            f"--storage {word}: give bus, power and energy, and any of {', '.join(_PARAMETERS[3:])}, each "
            f"once"
        )
    return Storage(**given)


def _record(series: Series, without: Series | None) -> dict[str, Any]:
    from opfpy.results.series.report import status
    from opfpy.results.series.tables import label

    periods = [
        {"label": label(series, k) or k} | {name: series.periods[name][k] for name in ("status", "objective")}
        for k in range(len(series))
    ]
    names = "success", "message", "total", "objective_name", "hours", "iterations", "seconds"
    return (
        {"case": series.network.name, "status": status(series)}
        | {name: getattr(series, name) for name in names}
        | {"total_without_storage": None if without is None else without.total}
        | {"counts": Counter(series.status), "periods": periods}
        | {name: [asdict(limit) for limit in getattr(series, name)] for name in ("violations", "bottlenecks")}
    )
