"""Reads and writes a file in the format that its suffix names."""

from __future__ import annotations

import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from opfpy.errors import CaseError
from opfpy.formats import jsonfile
from opfpy.formats.files import GZIP, decode_text, decoding, read_bytes, write_atomic
from opfpy.formats.matpower import matfile, mfile
from opfpy.formats.matpower.library import Library
from opfpy.formats.names import case_name, find_case
from opfpy.formats.origin import Origin
from opfpy.formats.values import case_among, from_matlab, portable, texts_in, to_matlab

_CHANGE_COLUMNS = ("label", "probability", "table", "row", "column", "how", "value")
PSSE_SUFFIXES = (".raw", ".rawx")  # their package is imported late, since most programs never need it


def read_case(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of a case file, gzipped or not. They are not checked to be a network."""
    return read_case_with_origin(path)[0]


def read_case_with_origin(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Origin]:
    """As `read_case`, and where in the file each field and row stands."""
    with naming(path), decoding() as decoded:
        case, origin = _read(os.fspath(path), case_format(path))
    decoded.warn_if_guessed(path, texts_in(case))
    return case, origin


def _read(path: str, suffix: str) -> tuple[dict[str, Any], Origin]:
    data = read_bytes(path)
    if suffix in PSSE_SUFFIXES:
        from opfpy.formats.psse import files as psse

        return psse.read(data, path, suffix)
    if suffix == ".m":
        return mfile.read(decode_text(data), path, Library(path))
    if suffix == ".mat":
        return from_matlab(case_among(matfile.read(data))[1]), Origin(path)
    return jsonfile.read(decode_text(data)), Origin(path)


def write_case(case: Mapping[str, Any], path: str | os.PathLike[str], origin: Origin | None = None) -> None:
    """Write a case dict so that `read_case` gives it back. A failure leaves an existing file whole.

    A PSS/E file is the one of `origin`, with the case's solved fields written in.
    """
    from opfpy.formats.psse import files as psse

    with naming(path):
        suffix = case_format(path)
        if suffix in PSSE_SUFFIXES:
            data = psse.write(case, origin, suffix)
        elif suffix == ".mat":
            data = matfile.write({"mpc": to_matlab(portable(case))})
        elif suffix == ".m":
            data = mfile.write(portable(case), case_name(path)).encode()
        else:
            data = jsonfile.write(portable(case)).encode()
    if origin and origin.psse and suffix not in PSSE_SUFFIXES:
        psse.warn_of_losses(case, suffix)
    write_atomic(path, zlib.compress(data, wbits=GZIP) if Path(path).suffix.lower() == ".gz" else data)


def read_change_table(source: str | os.PathLike[str]) -> np.ndarray:
    """A MATPOWER change table, from a `.m` or `.mat` file or by name, such as `contab_ACTIVSg500`.

    The columns are label, probability, table, row (counted from 1), column, how and value.
    """
    path = find_case(source)
    with naming(path):
        if case_format(path) not in (".m", ".mat"):
            raise CaseError("a change table must be a .m or .mat file")
        data = read_bytes(path)
        variables = (
            matfile.read(data) if case_format(path) == ".mat" else mfile.read_variables(decode_text(data))
        )
        table = next(iter(variables.values())) if len(variables) == 1 else variables.get("chgtab")
        if isinstance(table, np.ndarray) and table.dtype.kind in "fiu" and table.ndim == 2:
            if table.shape[1] == len(_CHANGE_COLUMNS) or not table.size:
                return table.astype(float).reshape(-1, len(_CHANGE_COLUMNS))
            raise CaseError(
                f"a change table has the columns {', '.join(_CHANGE_COLUMNS)}, not {table.shape[1]}"
            )
        raise CaseError("this is not a change table: it gives no matrix chgtab")


def case_format(path: str | os.PathLike[str]) -> str:
    suffix = os.path.splitext(os.fspath(path).lower().removesuffix(".gz"))[1]
    if suffix not in (".m", ".mat", ".json", *PSSE_SUFFIXES):
        raise CaseError(
            "the name of a case file must end in .m, .mat or .json, or in PSS/E's .raw or .rawx; .gz may "
            "follow"
        )
    return suffix


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before any `CaseError`."""
    try:
        yield
    except CaseError as error:
        raise CaseError(f"{os.fspath(path)}: {error}") from None
    except MemoryError:
        raise CaseError(f"{os.fspath(path)}: the case does not fit into memory") from None
