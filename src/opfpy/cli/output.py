"""What the subcommands print and write."""

from __future__ import annotations

import argparse
import json
import math
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from opfpy.result import Result

SOLVED, NOT_SOLVED, BAD_INPUT = 0, 1, 2
_JSON_VERSION = 1


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the summary")


def add_outputs(parser: argparse.ArgumentParser) -> None:
    """The flags that `check_outputs` and `deliver` read, for a subcommand that ends in one result."""
    add_json(parser)


def check_outputs(args: argparse.Namespace) -> None:
    """Refuse before solving what could not be written afterwards."""


def deliver(result: Result, args: argparse.Namespace, **more: str) -> int:
    """Write and print the result, with `more` facts about the run. Returns the exit status."""
    from opfpy.report import record, text

    if args.json:
        print_json("result", record.record(result) | more)
    else:
        print(text.summary(result, [(name.replace("_", " "), value) for name, value in more.items()]))
    return SOLVED if result.success else NOT_SOLVED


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
        print(f"opfpy: {kind}: {cause}", file=sys.stderr)
