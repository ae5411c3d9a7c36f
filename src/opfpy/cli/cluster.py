"""The Dask cluster that `--scheduler` names."""

from __future__ import annotations

import argparse
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from opfpy.errors import CaseError

_CONNECT_SECONDS = 10


def add_scheduler(parser: argparse.ArgumentParser, work: str) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help=f"run the {work} on this Dask cluster")


def executor_from(args: argparse.Namespace) -> AbstractContextManager[Any]:
    """It gives None without the flag."""
    if (address := args.scheduler) is None:
        return nullcontext()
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
