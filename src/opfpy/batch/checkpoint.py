"""A folder with each result of a batch as it finishes, and a record of what the batch was asked.

batch.json holds a digest of each input and of each option. 000017.mat is the result of input 17, as
`Result.save` writes it: whole or not at all. A time series keeps its periods likewise, with series.json.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from opfpy.batch.scenario import Scenario, source_key, with_loads
from opfpy.engine import OPFSettings
from opfpy.errors import CaseError, warn
from opfpy.formats.cases import read_case
from opfpy.formats.files import files_read, read_bytes, write_atomic
from opfpy.formats.names import find_case
from opfpy.network.model import Network
from opfpy.network.profiles import Profiles
from opfpy.options.declaration import split_options
from opfpy.problems.options import ProblemOptions
from opfpy.results.result import Result
from opfpy.results.series.data import SeriesData
from opfpy.results.series.files import read_series, save_series
from opfpy.sources.loading import as_network, load
from opfpy.studies.saved import load_result

_VERSION = 1
_RESULT = re.compile(r"\d{6,}\.mat")
_NO_EFFECT = ("threads", "verbose", "callback")  # on the answers
_NEWER_PARAMETERS = ("overshoot",)  # of methods: at their defaults, the digests of version 1 lack them
_OWN_BUSES = re.compile(rb"bus\s*=\s*\[")


class _Folder:
    """Numbered files, and the record of what they answer."""

    _what, _format = "batch", "opfpy-checkpoint"

    def __init__(
        self, folder: str | os.PathLike[str], inputs: list[str | None], options: dict[str, Any]
    ) -> None:
        """Make the folder, or check that it belongs to these inputs and options."""
        self.folder, self._record = os.path.expanduser(folder), f"{self._what}.json"
        self._inputs, self._options = inputs, _option_digests(options)
        if os.path.exists(self.folder) and not os.path.isdir(self.folder):
            raise CaseError(f"{self.folder} is not a folder, so a {self._what} cannot keep its results there")
        os.makedirs(self.folder, exist_ok=True)
        if os.path.exists(os.path.join(self.folder, self._record)):
            self._check_same_work()
        elif any(map(_RESULT.fullmatch, os.listdir(self.folder))):
            raise self._refusal(f"it has results but no {self._record} to say of what")
        self.write_record()

    def write_record(self) -> None:
        record = {
            "format": self._format,
            "version": _VERSION,
            "options": self._options,
            "inputs": self._inputs,
        }
        write_atomic(os.path.join(self.folder, self._record), json.dumps(record, indent=1))

    def _path(self, position: int) -> str:
        return os.path.join(self.folder, f"{position:06d}.mat")

    def _check_same_work(self) -> None:
        try:
            record = json.loads(read_bytes(os.path.join(self.folder, self._record)))
            kind, version = record["format"], record["version"]
            if (kind, version) == (self._format, _VERSION):
                options, inputs = dict(record["options"]), list(record["inputs"])
        except (KeyError, RecursionError, TypeError, ValueError):
            raise self._refusal(f"its {self._record} is damaged, or not opfpy's") from None
        if (kind, version) != (self._format, _VERSION):
            raise self._refusal(
                f"its {self._record} is {kind!r:.40} version {version!r:.20}, not version {_VERSION}"
            )
        for name in sorted({*options, *self._options}):
            if options.get(name) != self._options.get(name):
                raise self._refusal(f"it was run with another value of the option {name}")
        if len(inputs) != len(self._inputs):
            raise self._refusal(f"it was run on {len(inputs)} inputs, not {len(self._inputs)}")
        for position, (then, now) in enumerate(zip(inputs, self._inputs, strict=True)):
            if then != now and (then is not None or os.path.exists(self._path(position))):
                raise self._refusal(f"{self._input_name(position)} has changed since it was run")

    def _refusal(self, cause: str) -> CaseError:
        return CaseError(f"cannot resume the {self._what} in {self.folder}: {cause}. Choose another folder.")

    def _input_name(self, position: int) -> str:
        return f"input {position}"


class Checkpoint(_Folder):
    def __init__(
        self, folder: str | os.PathLike[str], sources: Sequence[Any], options: dict[str, Any]
    ) -> None:
        self._sources = sources
        self._known: dict[Hashable, str | None] = {}  # the digest of each source as the batch began
        self._changed: set[Hashable] = set()
        super().__init__(folder, [_input_digest(source, self._known) for source in sources], options)

    def read(self, position: int) -> Result | None:
        """None if it has not finished, or its file is damaged."""
        try:
            return load_result(self._path(position)) if os.path.exists(self._path(position)) else None
        except CaseError:
            return None

    def load(self, source: Any) -> Network:
        """The network to solve. Notes if it is no longer what the record says."""
        if isinstance(source, Scenario):
            return with_loads(self.load(source.source), source)
        with files_read() as contents:
            net = load(source)
        digest = _files_digest(contents) if isinstance(source, str | os.PathLike) else _digest(net)
        if digest != self._known[source_key(source)]:
            self._changed.add(source_key(source))
            warn(
                f"{net.name} has changed since the batch began, so its results are not kept in {self.folder}"
            )
        return net

    def write(self, position: int, result: Result) -> None:
        """Keep the result, if it is that of the input on record."""
        source = self._sources[position]
        while isinstance(source, Scenario):
            source = source.source
        if source_key(source) in self._changed:
            self.forget(position)
        else:
            result.save(self._path(position))

    def forget(self, position: int) -> None:
        """Let an input that gave an error be mended before the batch resumes."""
        if not os.path.exists(self._path(position)):
            self._inputs[position] = None


class SeriesCheckpoint(_Folder):
    """Each file is a saved series with one run of independent periods, under the number of its first."""

    _what, _format = "series", "opfpy-series-checkpoint"

    def __init__(
        self, folder: str | os.PathLike[str], net: Network, profiles: Profiles, options: dict[str, Any]
    ) -> None:
        super().__init__(folder, [_digest(net), _digest([profiles.changes, profiles.scale])], options)

    def read(self, periods: np.ndarray) -> SeriesData | None:
        """None if it has not finished, or its file is damaged."""
        try:
            stored = read_series(self._path(periods[0]), SeriesData)
        except CaseError:
            return None
        return stored if np.array_equal(stored.index, periods) else None

    def write(self, periods: np.ndarray, part: SeriesData) -> None:
        save_series(replace(part, index=periods), self._path(periods[0]))

    def _input_name(self, position: int) -> str:
        return ("the case", "a profile")[position]


def _option_digests(options: dict[str, Any]) -> dict[str, str]:
    """Of those that differ from their default, so that a new option does not end every old batch."""
    given, default = (
        {
            name: _digest(value)
            for part in split_options(each, ProblemOptions, OPFSettings)
            for name, value in vars(part).items()
            if name not in _NO_EFFECT
        }
        for each in (options, {})
    )
    return {name: digest for name, digest in given.items() if digest != default[name]}


def _input_digest(source: Any, known: dict[Hashable, str | None]) -> str | None:
    """By content, so that files may move. None for one that cannot be read."""
    key = source_key(source)
    if key not in known:
        try:
            if isinstance(source, Scenario):
                base = _input_digest(source.source, known)
                known[key] = base and _digest(vars(source) | {"source": base})
            elif isinstance(source, str | os.PathLike):
                known[key] = _files_digest(_contents(source))
            else:
                known[key] = _digest(as_network(source))
        except CaseError:
            known[key] = None
    return known[key]


def _contents(source: str | os.PathLike[str]) -> list[bytes]:
    """Of a case's file, and of the files that it builds on. Only running it tells which those are."""
    path = find_case(source)
    data = read_bytes(path)
    if ".m" not in map(str.lower, path.suffixes) or (_OWN_BUSES.search(data) and b"loadcase" not in data):
        return [data]
    with files_read() as contents, suppress(CaseError):
        read_case(path)
    return contents


def _files_digest(contents: list[bytes]) -> str:
    distinct = list(dict.fromkeys(contents))  # a reader may look at a file twice
    return _digest(distinct[0] if len(distinct) == 1 else distinct)


def _digest(value: Any) -> str:
    """The same in every run and on every machine."""
    if isinstance(value, Result):
        value = value.network
    if isinstance(value, Network):
        value = value.to_ppc()
    if hasattr(value, "toarray"):
        value = value.toarray()
    if is_dataclass(value):
        stated = {
            each.name: getattr(value, each.name)
            for each in fields(value)
            if not (each.name in _NEWER_PARAMETERS and getattr(value, each.name) == each.default)
        }
        value = [type(value).__name__, stated]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        value = repr(value.shape).encode() + value.astype("<f8").tobytes()
    elif isinstance(value, Mapping):
        value = sorted(map(_digest, value.items()))
    elif isinstance(value, list | tuple | np.ndarray):
        value = [_digest(item) for item in (value.ravel() if isinstance(value, np.ndarray) else value)]
    elif isinstance(value, Real):
        value = float(value)
    return hashlib.sha256(value if isinstance(value, bytes) else ascii(value).encode()).hexdigest()[:32]
