"""Solve many cases, or one case under many load profiles."""

from __future__ import annotations

import argparse
import glob
from contextlib import closing
from typing import Any

from opfpy.batch.profiles import read_profiles
from opfpy.cli import cluster, flags, output
from opfpy.cli.progress import ProgressBar
from opfpy.errors import CaseError
from opfpy.results.batch import Overview
from opfpy.sources.loading import load

_FIELDS = ("case", "status", "success", "message", "objective", "iterations", "seconds")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CASE [CASE ...] [options]"
    parser.add_argument("cases", metavar="CASE", nargs="+", help="files, or names such as ieee118")
    parser.add_argument(
        "--profiles",
        metavar="CSV",
        help="load profiles of one case, a scenario a row: name, scale, pd_BUS, qd_BUS",
    )
    parser.add_argument(
        "--decimal", metavar="MARK", help="the profiles' decimal mark, where it could be . or ,"
    )
    flags.add_companions(parser)
    output.add_exports(parser)
    parser.add_argument(
        "-o", "--output", "--checkpoint", dest="checkpoint", metavar="FOLDER",
        help="save each result here as it finishes, and resume from here",
    )  # fmt: skip
    cluster.add_scheduler(parser, "scenarios")
    flags.add_quiet(parser)
    flags.add_flags(parser, threads="threads, which share the scenarios; on a cluster, threads for each")


def run(args: argparse.Namespace) -> int:
    from opfpy.batch.run import as_they_finish

    args.cases = [case for word in args.cases for case in _expanded(word)]
    options, sources = flags.options_from(args), _sources(args)
    output.check_outputs(args)
    overview, progress = Overview(limits=bool(args.csv or args.report)), ProgressBar("scenarios")
    with (
        cluster.executor_from(args) as executor,
        closing(as_they_finish(sources, executor, args.checkpoint, options)) as finished,
    ):
        for done, (position, result) in enumerate(finished, start=1):
            overview.add(position, output.for_the_shell(result))
            if args.verbose:
                progress(done, len(sources))
    status = output.write_files(overview, args, overview.success)
    if args.json:
        output.print_json("batch", _record(overview))
    else:
        print(overview.summary())
    return status


def _record(overview: Overview) -> dict[str, Any]:
    lines, solved = overview.lines, overview.success
    return {
        "status": "optimal" if solved else "failed",
        "success": solved,
        "objective": sum(line.objective for line in lines) if solved else None,
        "iterations": sum(line.iterations for line in lines),
        "counts": overview.counts,
        "results": [{name: getattr(line, name) for name in _FIELDS} for line in lines],
    }


def _sources(args: argparse.Namespace) -> tuple[Any, ...]:
    if args.profiles is None:
        for case in args.cases:
            if case.lower().endswith(".csv"):
                raise CaseError(f"{case} is not a case; give load profiles as --profiles {case}")
        if args.decimal is not None:
            raise CaseError("--decimal has no meaning here: it needs --profiles")
    sources = args.cases
    for flag, path in ("--profiles", args.profiles), ("--costs", args.cost_file), ("--shares", args.shares):
        if path is not None and len(sources) > 1:
            raise CaseError(f"{flag} goes with one case, not {len(sources)}")
    if args.cost_file is not None or args.shares is not None:
        sources = [load(sources[0], costs=args.cost_file, shares=args.shares)]
    return tuple(
        sources if args.profiles is None else read_profiles(sources[0], args.profiles, decimal=args.decimal)
    )


def _expanded(word: str) -> list[str]:
    """Windows' shells leave `*.m` for the program to expand."""
    if "*" not in word and "?" not in word:
        return [word]
    return sorted(glob.glob(word.replace("[", "[[]"))) or [word]
