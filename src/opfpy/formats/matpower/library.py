"""The files that a `.m` case builds on, by `loadcase` or by calling them."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from opfpy.errors import CaseError
from opfpy.formats.files import decode_text, read_bytes
from opfpy.formats.limits import MAX_CALL_DEPTH
from opfpy.formats.matpower import matfile, mfile
from opfpy.formats.matpower.matlab.tree import Unsupported
from opfpy.formats.names import find_case
from opfpy.formats.values import case_among

# Where version 2 put in its new columns, and what it fills them with.
_ADDED_IN_VERSION_2 = {"gen": (10, [0.0] * 11), "branch": (11, [-360.0, 360.0])}
VERSION_1_WIDTHS = {"gen": (10, 14), "branch": (11, 15, 17)}


class Library:
    """Serves one file and all that it calls. Each is run once, under limits of its own."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._running = [Path(path).absolute()]  # the last is the one that asks
        self._known: dict[tuple[Path, str], Any] = {}
        self._paths: dict[tuple[Path, str], Path | None] = {}
        self._characters = 0

    def case(self, name: str) -> tuple[dict[str, Any], int]:
        """MATPOWER tries `.mat` before `.m`."""
        stated = name.lower().endswith((".m", ".mat"))
        names = [name] if stated else [f"{name}.mat", f"{name}.m"]
        path = next(filter(None, (look(each) for look in (self._beside, self._find) for each in names)), None)
        if path is None:
            raise Unsupported(f"there is no case {name!r:.80} beside this file, or among the installed cases")
        return self._read(path, self._case)

    def results(self, name: str) -> tuple[list[Any], int] | None:
        path = self._find(f"{name}.m")
        return None if path is None else self._read(path, self._results)

    def _beside(self, name: str) -> Path | None:
        path = self._running[-1].parent / name
        return path if os.path.isfile(path) else None

    def _find(self, name: str) -> Path | None:
        key = self._running[-1].parent, name
        if key not in self._paths:
            try:
                self._paths[key] = self._beside(name) or find_case(name).absolute()
            except CaseError:
                self._paths[key] = None
        return self._paths[key]

    def _read(self, path: Path, reader: Callable[[Path, bytes], Any]) -> tuple[Any, int]:
        key, before = (path.resolve(), reader.__name__), self._characters
        if key not in self._known:
            if key[0] in map(Path.resolve, self._running):
                raise Unsupported(f"{path.name} builds on itself")
            if len(self._running) > MAX_CALL_DEPTH:
                raise Unsupported(f"files build on each other deeper than the limit of {MAX_CALL_DEPTH}")
            self._running.append(path)
            try:
                data = read_bytes(path)
                self._characters += len(data)
                self._known[key] = reader(path, data)
            except CaseError as error:
                self._known[key] = CaseError(f"in {path}: {error}")
            finally:
                self._running.pop()
        if isinstance(self._known[key], CaseError):
            raise Unsupported(str(self._known[key]))
        return self._known[key], self._characters - before

    def _case(self, path: Path, data: bytes) -> dict[str, Any]:
        if path.suffix.lower() == ".mat":
            return _as_version_2(case_among(matfile.read(data))[1])
        return _as_version_2(mfile.read_struct(decode_text(data), str(path), self)[0])

    def _results(self, path: Path, data: bytes) -> list[Any]:
        return mfile.read_results(decode_text(data), self)


def _as_version_2(case: dict[str, Any]) -> dict[str, Any]:
    """As `loadcase` returns it, so that the code that follows finds each column in its place."""
    version = case.get("version", "1")
    if not isinstance(version, str) or version != "1":
        return case
    for name, widths in VERSION_1_WIDTHS.items():
        matrix = case.get(name)
        if not isinstance(matrix, np.ndarray) or matrix.ndim != 2 or matrix.shape[1] not in widths:
            return case
    widened = {
        name: np.hstack([case[name][:, :at], np.tile(added, (len(case[name]), 1)), case[name][:, at:]])
        for name, (at, added) in _ADDED_IN_VERSION_2.items()
    }
    return case | widened | {"version": "2"}
