"""An executor whose workers are other processes. Shared values reach them through files."""

from __future__ import annotations

import os
import pickle
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from opfpy.executors.pool import Pool, Reply, Shared, pickled

_KEPT = 16  # shared values in a worker process


@dataclass(frozen=True)
class Parcel:
    """A value in a file that only this user can write, which each worker process reads once."""

    path: str


class ProcessPool(Pool):
    def __init__(self, executor: Executor, folder: str) -> None:
        super().__init__(executor)
        self._folder = folder

    def share(self, value: Any) -> Shared:
        with tempfile.NamedTemporaryFile(dir=self._folder, delete=False) as file:
            file.write(pickled(value))
        return Shared(value, Parcel(os.path.abspath(file.name)))

    def submit(self, function: Callable[..., Any], arguments: Iterable[Any]) -> Future[Any]:
        return self.executor.submit(_call_unpacked, function, *arguments)


def _call_unpacked(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        values = [_unpack(each) if isinstance(each, Parcel) else each for each in arguments]
    except OSError:  # this worker is on another machine
        return Reply.SEND_VALUES
    return function(*values)


@lru_cache(_KEPT)
def _unpack(parcel: Parcel) -> Any:
    with open(parcel.path, "rb") as file:
        return pickle.load(file)
