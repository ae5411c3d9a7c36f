"""MATLAB's binary `.mat` files, levels 5 to 7.

SciPy's compiled reader trusts the type codes in a file, so a damaged one can crash the interpreter.
This one checks every code and length. A file is a 128-byte header and then elements, each a type, a length
and data padded to 8 bytes. An array is an element made of elements: flags, sizes, name and content.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from opfpy.errors import CaseError, warn
from opfpy.formats.files import inflate
from opfpy.formats.limits import MAX_DATA_DEPTH, max_unpacked_bytes
from opfpy.formats.matpower.matlab.arrays import cell, is_cell
from opfpy.formats.values import is_sparse

# Element types
_INT8, _INT32, _UINT32, _DOUBLE, _ARRAY, _COMPRESSED, _UTF8, _UTF16 = 1, 5, 6, 9, 14, 15, 16, 17
_STORAGE = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_STORAGE |= {_UTF8: "u1", _UTF16: "u2", 18: "u4"}
# Array classes and flags
_CELL, _STRUCT, _CHAR, _SPARSE, _FLOAT = 1, 2, 4, 5, 6
_NUMERIC = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), _FLOAT))
_LOGICAL, _COMPLEX = 0x200, 0x800

_HEADER = b"MATLAB 5.0 MAT-file, written by opfpy".ljust(116) + bytes(8) + b"\x00\x01IM"
_NAME_BYTES = 64
_KEEP_HALVES = "surrogatepass"

_Elements = Iterator[tuple[int, memoryview]]


def read(data: bytes) -> dict[str, Any]:
    """The variables in MATLAB's values. Objects and function handles are left out, with a warning."""
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(data[124:128])
    if order is None:
        raise CaseError("this is not a MAT-file of level 5 to 7; save it again with save('-v7', ...)")
    reader = _Reader(order, max_unpacked_bytes(len(data)))
    try:
        variables = dict(reader.variables(memoryview(data)[128:]))
    except CaseError:
        raise
    except (ValueError, LookupError, OverflowError, struct.error):
        raise CaseError("the MAT-file is damaged") from None
    if reader.left_out:
        warn(f"MATLAB objects cannot be read; left out: {', '.join(reader.left_out)}")
    return variables


class _Reader:
    def __init__(self, order: str, allowance: int) -> None:
        self.order = order
        self.allowance = allowance  # bytes that may still be unpacked
        self.left_out: dict[str, None] = {}

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        for element in self.elements(data):
            if element[0] == _COMPRESSED:
                unpacked = inflate(element[1], self.allowance)
                self.allowance -= len(unpacked)
                element = _next(self.elements(memoryview(unpacked)))
            yield self.array(element, ())

    def elements(self, data: memoryview) -> _Elements:
        at = 0
        while at < len(data):
            if at + 8 > len(data):
                raise CaseError("the MAT-file is cut off")
            kind, length = struct.unpack_from(self.order + "II", data, at)
            if kind >> 16:  # up to four bytes share the tag
                yield kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16]
                at += 8
                continue
            if at + 8 + length > len(data):
                raise CaseError("the MAT-file is cut off")
            yield kind, data[at + 8 : at + 8 + length]
            at += 8 + length + (0 if kind == _COMPRESSED else -length % 8)

    def numbers(self, parts: _Elements) -> np.ndarray:
        kind, data = _next(parts)
        return np.frombuffer(data, self.order + _STORAGE[kind])

    def integers(self, parts: _Elements) -> np.ndarray:
        values = self.numbers(parts)
        if values.dtype.kind == "f" or (values < 0).any():
            raise ValueError
        return values.astype(np.int64)

    def array(self, element: tuple[int, memoryview], place: tuple[str, ...]) -> tuple[str, Any]:
        """The name and value of an array. The value is None if it cannot be represented."""
        if len(place) > MAX_DATA_DEPTH + 1:  # the variable itself does not count
            raise CaseError(f"data is nested deeper than the limit of {MAX_DATA_DEPTH}")
        if element[0] != _ARRAY:
            raise ValueError
        if not element[1]:
            return "", np.zeros((0, 0))
        parts = self.elements(element[1])
        flags = int(self.integers(parts)[0])
        kind = flags & 0xFF
        if kind not in (_CELL, _STRUCT, _CHAR, _SPARSE, *_NUMERIC):
            self.left_out[".".join(filter(None, place)) or "a variable"] = None
            return "", None
        shape = tuple(self.integers(parts).tolist())
        name = bytes(_next(parts)[1]).decode("latin-1")
        if len(shape) < 2:
            raise ValueError
        if math.prod(shape) > len(element[1]) + 2**20 and kind != _SPARSE:
            raise ValueError  # more entries than bytes
        place = place or (name,)
        if kind == _CELL:
            items = [self.array(part, (*place, ""))[1] for part in parts]
            return name, _cells(items, shape)
        if kind == _STRUCT:
            return name, self.structs(parts, shape, place)
        if kind == _CHAR:
            return name, self.text(parts, shape)
        if kind == _SPARSE:
            return name, self.sparse(parts, shape, flags)
        with np.errstate(all="ignore"):
            return name, self.entries(parts, flags, _NUMERIC[kind]).reshape(shape, order="F")

    def entries(self, parts: _Elements, flags: int, dtype: str) -> np.ndarray:
        values = self.numbers(parts).astype(bool if flags & _LOGICAL else dtype)
        if flags & _COMPLEX:
            values = values.astype(complex)
            values.imag = self.numbers(parts)
        return values

    def structs(self, parts: _Elements, shape: tuple[int, ...], place: tuple[str, ...]) -> Any:
        """A dict, or a cell array of dicts for an array of structs."""
        width, packed = max(int(self.integers(parts)[0]), 1), bytes(_next(parts)[1])
        names = [packed[at : at + width].split(b"\0")[0].decode() for at in range(0, len(packed), width)]
        if not names and math.prod(shape) > 1:
            raise ValueError
        items = []
        for _ in range(math.prod(shape)):
            fields = {name: self.array(_next(parts), (*place, name))[1] for name in names}
            items.append({name: value for name, value in fields.items() if value is not None})
        return items[0] if len(items) == 1 else _cells(items, shape)

    def text(self, parts: _Elements, shape: tuple[int, ...]) -> Any:
        """A string, or a cell array of them for several rows."""
        if not math.prod(shape):
            return ""
        kind, data = next(parts, (_UTF8, memoryview(b"")))
        if not data:  # MATLAB writes a blank so
            return " " * shape[1] if shape[0] == 1 else ""
        bits = 8 * np.dtype(_STORAGE[kind]).itemsize
        wide = f"utf-{bits}-{'le' if self.order == '<' else 'be'}"
        text = bytes(data).decode(
            "utf-8" if kind == _UTF8 else "latin-1" if bits == 8 else wide, _KEEP_HALVES
        )
        rows = shape[0]
        if rows == 1:
            return text
        # The letters go column by column. MATLAB counts UTF-16 units, of which a rare letter takes two.
        units = np.frombuffer(text.encode("utf-16-le", _KEEP_HALVES), "<u2")
        if len(units) == math.prod(shape):
            lines = [units[row::rows].tobytes().decode("utf-16-le", _KEEP_HALVES) for row in range(rows)]
        elif rows <= len(text):
            lines = [text[row::rows] for row in range(rows)]
        else:
            raise ValueError
        return cell([line.rstrip(" ") for line in lines], (rows, 1))

    def sparse(self, parts: _Elements, shape: tuple[int, ...], flags: int) -> Any:
        from scipy.sparse import csc_matrix

        rows, starts = self.integers(parts), self.integers(parts)
        count, lengths = starts[-1], np.diff(starts)
        if flags & _LOGICAL:  # MATLAB tags its one byte an entry as a double
            kind, data = _next(parts)
            stored = "u1" if len(data) < count * np.dtype(_STORAGE[kind]).itemsize else _STORAGE[kind]
            values = np.frombuffer(data, self.order + stored, count) != 0
        else:
            with np.errstate(all="ignore"):
                values = self.entries(parts, flags, "f8")
        if len(shape) != 2 or count > len(rows) or (lengths < 0).any():
            raise ValueError
        columns = np.repeat(np.arange(len(lengths)), lengths)
        if len(lengths) != shape[1]:
            raise ValueError
        return csc_matrix((values[:count], (rows[:count], columns)), shape=shape)  # checks the indices


def _next(parts: _Elements) -> tuple[int, memoryview]:
    element = next(parts, None)
    if element is None:
        raise ValueError
    return element


def _cells(items: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    return cell(items, (len(items),)).reshape(shape[0], math.prod(shape[1:]), order="F")


def write(variables: dict[str, Any]) -> bytes:
    """A file that holds these MATLAB values. Compression gives each a checksum too."""
    packed = [zlib.compress(_array(value, name), 1) for name, value in variables.items()]
    return _HEADER + b"".join(struct.pack("<II", _COMPRESSED, len(data)) + data for data in packed)


def _element(kind: int, data: bytes) -> bytes:
    if 0 < len(data) <= 4:
        return struct.pack("<HH", kind, len(data)) + data.ljust(4, b"\0")
    if len(data) >= 2**31:
        raise CaseError("a MAT-file holds at most 2 GB; save a .m or .json file instead")
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _numbers(kind: int, values: Any) -> bytes:
    return _element(kind, np.asarray(values, "<" + _STORAGE[kind]).tobytes("F"))


def _array(value: Any, name: str = "") -> bytes:
    capacity = 0
    if isinstance(value, str):
        units = value.encode("utf-16-le", "surrogatepass")
        kind, shape = _CHAR, (min(len(units), 1), len(units) // 2)
        content = [_element(_UTF16, units)]
    elif isinstance(value, dict):
        names = b"".join(field.encode().ljust(_NAME_BYTES, b"\0") for field in value)
        kind, shape = _STRUCT, (1, 1)
        content = [_numbers(_INT32, _NAME_BYTES), _element(_INT8, names), *map(_array, value.values())]
    elif is_sparse(value):
        matrix = value.tocoo().tocsc()  # sorted and without duplicates
        kind, shape, capacity = _SPARSE, matrix.shape, max(matrix.nnz, 1)
        content = [
            _numbers(_INT32, matrix.indices),
            _numbers(_INT32, matrix.indptr),
            _numbers(_DOUBLE, matrix.data),
        ]
    elif is_cell(value):
        kind, shape, content = _CELL, value.shape, [_array(item) for item in value.ravel("F")]
    elif value.dtype == complex:
        kind, shape = _FLOAT | _COMPLEX, value.shape
        content = [_numbers(_DOUBLE, value.real), _numbers(_DOUBLE, value.imag)]
    else:
        kind, shape, content = _FLOAT, value.shape, [_numbers(_DOUBLE, value)]
    head = [_numbers(_UINT32, (kind, capacity)), _numbers(_INT32, shape), _element(_INT8, name.encode())]
    return _element(_ARRAY, b"".join(head + content))
