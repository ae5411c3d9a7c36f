"""What the subcommands print and write."""

from __future__ import annotations

import argparse
import json
import math
import os
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from opfpy.cli.advice import in_flags
from opfpy.errors import CaseError
from opfpy.formats.cases import PSSE_SUFFIXES, case_format
from opfpy.formats.names import find_case
from opfpy.results.result import Result

if TYPE_CHECKING:
    from opfpy.results.series.series import Series

SOLVED, NOT_SOLVED, BAD_INPUT = 0, 1, 2
_JSON_VERSION = 1


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the summary")


def add_outputs(parser: argparse.ArgumentParser) -> None:
    """The flags that `check_outputs` and `deliver` read, for a subcommand that ends in one result."""
    add_json(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="save the result as .m, .mat or .json")
    parser.add_argument("--report", metavar="FILE", help="write an HTML page with tables and plots")
    parser.add_argument("--csv", metavar="FOLDER", help="write the tables as CSV files")


def check_outputs(args: argparse.Namespace) -> None:
    """Refuse before solving what could not be written afterwards, or would destroy `args.case`."""
    taken = {_identity(find_case(args.case)): "the case"}
    if getattr(args, "options", None):
        taken[_identity(args.options)] = "the options"
    for name, content in ("cost_file", "the costs"), ("shares", "the shares"):
        if getattr(args, name, None):
            taken[os.path.realpath(getattr(args, name))] = content
    for flag, path in ("-o", args.output), ("--report", args.report), ("--csv", args.csv):
        if path is not None:
            check_writable(path, folder=flag == "--csv")
            if (other := taken.setdefault(_identity(path), flag)) != flag:
                raise CaseError(f"{path}: {flag} would overwrite {other}; choose another name")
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

    status = write_files(result, args)
    if args.json:
        print_json("result", record.record(result) | more)
    else:
        print(
            in_flags(text.summary(result, [(name.replace("_", " "), value) for name, value in more.items()]))
        )
    return status


def write_files(result: Result | Series, args: argparse.Namespace) -> int:
    """Returns the exit status."""
    status = SOLVED if result.success else NOT_SOLVED
    # Files come first, so that a closed pipe loses none. One that fails does not stop the rest.
    for path, write in (args.output, result.save), (args.csv, result.to_csv), (args.report, result.report):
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
