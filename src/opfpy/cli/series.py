"""Solve a time series: a day or a year of one case, with ramp limits and storage."""

from __future__ import annotations

import argparse
import os
from collections import Counter
from contextlib import ExitStack
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

from opfpy.api import solve_series
from opfpy.cli import batch, flags, output
from opfpy.cli.progress import ProgressBar
from opfpy.errors import CaseError
from opfpy.network.storage import Storage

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
        help="CSV with a period a row (time, scale, pd_BUS, pmax_ROW, ...), or a MATPOWER scenario table",
    )
    parser.add_argument("--decimal", metavar="MARK", help="of the profiles, . or , where it could be either")
    parser.add_argument("--hours", type=float, default=1.0, help="the length of a period (default: 1)")
    parser.add_argument(
        "--ramp", nargs="+", action="extend", metavar="SHARE",
        help="how far a generator may move in an hour, as a share of its PMAX: one share, ROW=SHARE, or case",
    )  # fmt: skip
    parser.add_argument(
        "--storage", nargs="+", action="extend", default=[], metavar="UNIT",
        help=f"case, or for each unit {_STORAGE} and any of {', '.join(_PARAMETERS[3:])}",
    )  # fmt: skip
    parser.add_argument("--checkpoint", metavar="FOLDER", help="keep independent periods here, and resume")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run independent periods on this Dask cluster")
    output.add_outputs(parser)
    flags.add_quiet(parser)
    flags.add_flags(parser, threads="independent periods solved at a time, or threads for coupled ones")


def run(args: argparse.Namespace) -> int:
    options = flags.options_from(args)
    if args.ramp:
        options["ramp"] = _ramp(args.ramp)
    if args.storage:
        options["storage"] = _storage(args.storage)
    is_coupled = bool(options.keys() & {"ramp", "storage"})
    options["verbose"] = args.verbose and options.get("verbose", is_coupled)
    _check_outputs(args)
    with ExitStack() as stack:
        series = solve_series(
            flags.case_from(args), args.profiles, hours=args.hours, decimal=args.decimal,
            checkpoint=args.checkpoint,
            executor=None if args.scheduler is None else stack.enter_context(batch.connect(args.scheduler)),
            progress=ProgressBar("periods") if args.verbose and not is_coupled else None, **options,
        )  # fmt: skip
    status = output.write_files(series, args)
    if args.json:
        output.print_json("series", _record(series))
    else:
        print(output.in_flags(series.summary()))
    return status


def _check_outputs(args: argparse.Namespace) -> None:
    output.check_outputs(args)
    if args.checkpoint is not None:
        output.check_writable(args.checkpoint, folder=True)
    written = [path for path in (args.output, args.report) if path is not None]
    if args.csv is not None:
        from opfpy.results.series.tables import NAMES

        written += [os.path.join(args.csv, f"{name}.csv") for name in NAMES]
    for path in written:
        if os.path.realpath(os.path.expanduser(path)) == os.path.realpath(os.path.expanduser(args.profiles)):
            raise CaseError(f"{path}: this would overwrite the profiles; choose another name")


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


def _record(series: Series) -> dict[str, Any]:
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
        | {"counts": Counter(series.status), "periods": periods}
        | {"violations": [asdict(limit) for limit in series.violations]}
    )
