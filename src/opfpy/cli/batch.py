"""Solve many cases, or one case under many load profiles."""

from __future__ import annotations

import argparse
import glob
from collections import Counter
from contextlib import ExitStack, closing
from typing import Any

from opfpy.batch.profiles import read_profiles
from opfpy.cli import flags, output
from opfpy.cli.progress import ProgressBar
from opfpy.errors import CaseError
from opfpy.results.report import facts, text

_FIELDS = ("status", "success", "message", "objective", "iterations", "seconds")
_CONNECT_SECONDS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CASE [CASE ...] [options]"
    parser.add_argument("cases", metavar="CASE", nargs="+", help="files, or names such as ieee118")
    parser.add_argument(
        "--profiles", metavar="CSV", help="for one case, a scenario a row: name, scale, pd_BUS, qd_BUS"
    )
    parser.add_argument("--decimal", metavar="MARK", help="of the profiles, . or , where it could be either")
    parser.add_argument(
        "-o",
        "--checkpoint",
        metavar="FOLDER",
        help="save each result here as it finishes, and resume from here",
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    output.add_json(parser)
    flags.add_quiet(parser)
    flags.add_flags(parser, threads="scenarios solved at a time; on a cluster, threads for each")


def run(args: argparse.Namespace) -> int:
    from opfpy.batch.run import as_they_finish

    options, sources = flags.options_from(args), _sources(args)
    if args.checkpoint is not None:
        output.check_writable(args.checkpoint, folder=True)
    progress, lines = ProgressBar("scenarios"), {}
    records: dict[int, dict[str, Any]] = {}
    with ExitStack() as stack:
        executor = None if args.scheduler is None else stack.enter_context(connect(args.scheduler))
        finished = stack.enter_context(closing(as_they_finish(sources, executor, args.checkpoint, options)))
        for position, result in finished:  # only a line of each is kept, so that any number fit in memory
            records[position] = {"case": result.network.name} | {
                name: getattr(result, name) for name in _FIELDS
            }
            finding = facts.objective(result) if result.success else " ".join(result.message.split())
            lines[position] = str(position), facts.printable(result.network.name), result.status, finding
            if args.verbose:
                progress(len(records), len(sources))
    ordered = [records[position] for position in range(len(sources))]
    counts, solved = Counter(each["status"] for each in ordered), all(each["success"] for each in ordered)
    if args.json:
        objective, iterations = (sum(each[name] for each in ordered) for name in ("objective", "iterations"))
        totals = {"objective": objective if solved else None, "iterations": iterations}
        outcome = {"status": "optimal" if solved else "failed", "success": solved}
        output.print_json("batch", outcome | totals | {"counts": counts, "results": ordered})
    else:
        print(*text.aligned([lines[position] for position in sorted(lines)]), sep="\n")
        print(", ".join(f"{count} {status}" for status, count in counts.most_common()))
    return output.SOLVED if solved else output.NOT_SOLVED


def _sources(args: argparse.Namespace) -> tuple[Any, ...]:
    if args.profiles is None:
        for case in args.cases:
            if case.lower().endswith(".csv"):
                raise CaseError(f"{case} is not a case; give load profiles as --profiles {case}")
        if args.decimal is not None:
            raise CaseError("--decimal has no meaning here: it needs --profiles")
        return tuple(case for word in args.cases for case in _expanded(word))
    if len(args.cases) > 1:
        raise CaseError(f"--profiles goes with one case, not {len(args.cases)}")
    return tuple(read_profiles(args.cases[0], args.profiles, decimal=args.decimal))


def _expanded(word: str) -> list[str]:
    """Windows' shells leave `*.m` for the program to expand."""
    if "*" not in word and "?" not in word:
        return [word]
    return sorted(glob.glob(word.replace("[", "[[]"))) or [word]


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise CaseError('--scheduler needs Dask: pip install "opfpy[dask]"') from None
    if not address.strip():  # Dask would start a cluster of its own
        raise CaseError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CaseError(f"cannot reach a Dask scheduler at {address}: {error}") from None
