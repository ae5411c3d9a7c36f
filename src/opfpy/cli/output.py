"""What the subcommands print and write."""

from __future__ import annotations

import argparse
import json
import math
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from opfpy.cli.advice import for_the_shell, in_flags
from opfpy.errors import CaseError
from opfpy.formats.cases import PSSE_SUFFIXES, case_format
from opfpy.formats.files import write_atomic
from opfpy.formats.names import find_case
from opfpy.results.report.exports import TABLE_NAMES
from opfpy.results.report.facts import Fact
from opfpy.results.result import Result

SOLVED, NOT_SOLVED, BAD_INPUT = 0, 1, 2
_JSON_VERSION = 1
_INPUTS = {
    "options": "the options",
    "cost_file": "the costs",
    "shares": "the shares",
    "profiles": "the profiles",
    "contingencies": "the contingencies",
}


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the summary")


def add_exports(parser: argparse.ArgumentParser) -> None:
    """The flags that every study has, which `check_outputs` and `write_files` read."""
    add_json(parser)
    parser.add_argument("--report", metavar="FILE", help="write an HTML report with tables and plots")
    parser.add_argument("--csv", metavar="FOLDER", help="write the tables as CSV files")
    parser.set_defaults(output=None)


def add_outputs(parser: argparse.ArgumentParser) -> None:
    """For a subcommand whose result fits one file."""
    add_exports(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE",
        help="save the result as .m, .mat or .json; one solve of a PSS/E case also as its .raw or .rawx",
    )  # fmt: skip


def _inputs(args: argparse.Namespace) -> dict[str, str]:
    """The files that the command reads, and what each holds."""
    given, found = vars(args), {}
    for case in given.get("cases") or [args.case]:
        with suppress(CaseError):  # reading it will say so
            found[_identity(find_case(case))] = "the case"
    for name, content in _INPUTS.items():
        words = given.get(name) or []
        found |= {_identity(word): content for word in (words if isinstance(words, list) else [words])}
    return found


def check_outputs(args: argparse.Namespace) -> None:
    """Refuse before solving what could not be written afterwards, or would destroy an input."""
    taken = _inputs(args)
    folders = {"--checkpoint": getattr(args, "checkpoint", None), "--csv": args.csv}
    for flag, path in ({"-o": args.output, "--report": args.report} | folders).items():
        if path is not None:
            check_writable(path, folder=flag in folders)
            own = "a folder" if flag in folders else flag  # both may write into one
            tables = [os.path.join(path, f"{name}.csv") for name in TABLE_NAMES] if flag == "--csv" else []
            for written in path, *tables:
                if (other := taken.setdefault(_identity(written), own)) != own:
                    raise CaseError(f"{written}: {flag} would overwrite {other}; choose another name")
    if args.output is not None:
        try:
            suffix = case_format(args.output)
            if suffix in PSSE_SUFFIXES and case_format(find_case(args.case)) != suffix:
                raise CaseError(f"only a case that is a {suffix} file can be saved as one")
        except CaseError as error:
            raise CaseError(f"{args.output}: {error}") from None


def _identity(path: str | os.PathLike[str]) -> str:
    """The same for all names of one file, which on Windows may differ in case."""
    return os.path.normcase(os.path.realpath(os.path.expanduser(path)))


def check_writable(path: str, folder: bool = False) -> None:
    """A folder that does not exist yet counts as writable if it could be made."""
    if not path:
        raise CaseError("the name of an output is empty")
    target = os.path.expanduser(path)
    exists, place = os.path.exists(target), os.path.realpath(target)
    if not folder and (os.path.isdir(target) or path.endswith((os.sep, "/"))):
        raise CaseError(f"cannot write {path}: it is a folder")
    if exists and folder and not os.path.isdir(target):
        raise CaseError(f"cannot write {path}: it is not a folder")
    if exists and not os.access(target, os.W_OK):
        raise CaseError(f"cannot write {path}: permission denied")
    if exists and not folder and not os.path.isfile(target):
        return  # a pipe or a device
    while folder and not os.path.exists(place) and place != os.path.dirname(place):  # a drive may be missing
        place = os.path.dirname(place)
    # Not by tempfile, which on Windows goes on trying other names in a folder that it may not write to.
    probe = os.path.join(place if folder else os.path.dirname(place), f".opfpy-{os.urandom(8).hex()}.tmp")
    try:
        open(probe, "xb").close()
        os.remove(probe)
    except OSError as error:
        cause = "its folder does not exist" if isinstance(error, FileNotFoundError) else error.strerror
        raise CaseError(f"cannot write {path}: {cause}") from None


def deliver(result: Result, args: argparse.Namespace, **more: str) -> int:
    """Write and print the result, with `more` facts about the run. Returns the exit status."""
    from opfpy.results.report import record, text

    status = write_files(result, args, result.success)
    result = for_the_shell(result)
    if args.json:
        print_json("result", record.record(result) | more)
    else:
        print(text.summary(result, [(name.replace("_", " "), value) for name, value in more.items()]))
    return status


def write_files(found: Any, args: argparse.Namespace, success: bool, more: Sequence[Fact] = ()) -> int:
    """Of any study, with `more` facts about the run on its page. Returns the exit status."""
    status = SOLVED if success else NOT_SOLVED
    writers: list[tuple[str | None, Callable[[str], None]]] = [
        (args.output, lambda path: found.save(path)),
        (args.csv, found.to_csv),
        (args.report, lambda path: write_atomic(path, for_the_shell(found)._page(more))),
    ]
    # Files come first, so that a closed pipe loses none. One that fails does not stop the rest.
    for path, write in writers:
        try:
            if path is not None:
                write(path)
        except (CaseError, OSError) as error:
            complain(error)
            status = BAD_INPUT
    return status


def print_json(kind: str, fields: dict[str, Any]) -> None:
    """One strict JSON object, in ASCII. A number that is not finite becomes null."""
    print(
        json.dumps({"format": f"opfpy-{kind}", "version": _JSON_VERSION} | _strict(fields), allow_nan=False)
    )


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def complain(cause: object, kind: str = "error") -> None:
    if isinstance(cause, OSError) and cause.strerror:
        cause = f"{cause.filename}: {cause.strerror}" if cause.filename else cause.strerror
    with suppress(OSError):  # there is nowhere left to say it
        print(f"opfpy: {kind}: {in_flags(str(cause))}", file=sys.stderr)
