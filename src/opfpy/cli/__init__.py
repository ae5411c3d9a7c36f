"""The `opfpy` command. Each subcommand is a module with `add_arguments(parser)` and `run(args) -> int`."""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from difflib import get_close_matches
from typing import NoReturn

from opfpy import __version__
from opfpy.cli import batch, info, pf, screen, series, solve
from opfpy.cli.examples import EXAMPLES
from opfpy.cli.output import BAD_INPUT, NOT_SOLVED, complain
from opfpy.errors import CaseError
from opfpy.formats.files import decoding

__all__ = ["main"]

_COMMANDS = {
    "solve": solve,
    "pf": pf,
    "screen": screen,
    "series": series,
    "batch": batch,
    "info": info,
}
_INTERRUPTED, _CLOSED_PIPE = 130, 141  # what a shell reports for SIGINT and SIGPIPE
_NEGATIVE = re.compile(r"-((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)", re.IGNORECASE)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Returns its exit status: 0 solved, 1 not solved, 2 bad input."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name may not fit the terminal's encoding
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: complain(message, "warning")
            status = _run(sys.argv[1:] if argv is None else argv)
        print(end="", flush=True)
        return status
    except KeyboardInterrupt:
        complain("interrupted", "stopped")
        return _INTERRUPTED
    except BrokenPipeError:
        _drop_unwritten_output()
        return _CLOSED_PIPE
    except (CaseError, OSError) as error:
        complain(error)
        _drop_unwritten_output()
        return BAD_INPUT
    except MemoryError:
        complain("out of memory")
        return NOT_SOLVED


def _run(argv: Sequence[str]) -> int:
    # argparse takes -1e3 and -inf for flags, unless they begin with something else. float() skips the space.
    words = [f" {word}" if _NEGATIVE.fullmatch(word) else word for word in argv]
    try:
        args, unknown = _parser().parse_known_args(words)
    except SystemExit:  # after --help or --version
        return 0
    if unknown:
        raise _unknown(unknown[0], args.command)
    with decoding(getattr(args, "encoding", None)):
        return _COMMANDS[args.command].run(args)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise CaseError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    # No abbreviations: a new flag would break the scripts that use them.
    parser = _Parser(
        prog="opfpy",
        description="AC optimal power flow. Try: opfpy solve ieee118",
        epilog="opfpy COMMAND --help lists its flags, and ends with examples. "
        "Exit status: 0 solved, 1 not solved, 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"opfpy {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        about = module.__doc__
        command = commands.add_parser(
            name, help=about, description=about, allow_abbrev=False,
            epilog=f"examples:\n{EXAMPLES[name]}" if name in EXAMPLES else None,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )  # fmt: skip
        _add_arguments(name, command)
    return parser


def _add_arguments(command: str, parser: argparse.ArgumentParser) -> None:
    _COMMANDS[command].add_arguments(parser)
    if command != "info":
        parser.add_argument("--encoding", metavar="NAME", help="of the input files, such as gbk or cp1251")


def _flags_of(command: str) -> list[str]:
    _add_arguments(command, parser := argparse.ArgumentParser())
    return [flag for action in parser._actions for flag in action.option_strings]


def _unknown(word: str, command: str) -> CaseError:
    flag = word.partition("=")[0]
    if others := [name for name in _COMMANDS if flag in _flags_of(name)]:
        return CaseError(f"{flag} has no meaning for opfpy {command}; it is a flag of {', '.join(others)}")
    near = get_close_matches(flag, _flags_of(command), 1)
    hint = f" Did you mean {near[0]}?" if near and word.startswith("-") else ""
    return CaseError(f"unknown argument {word.strip()!r}.{hint} See opfpy {command} --help")


def _drop_unwritten_output() -> None:
    """Else Python tries once more on leaving, and prints a traceback."""
    for stream in sys.stdout, sys.stderr:
        try:
            print(end="", file=stream, flush=True)
        except OSError:
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
