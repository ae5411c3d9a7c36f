"""Bytes and text in and out: compression, encodings and safe replacement."""

from __future__ import annotations

import codecs
import errno
import os
import stat
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass

from opfpy.errors import CaseError, warn
from opfpy.formats.limits import MAX_FILE_BYTES, max_unpacked_bytes

GZIP = 16 + zlib.MAX_WBITS  # zlib's name for the gzip wrapper

# Windows will not replace an open file, and virus scanners and indexers open each new one for a moment.
_IN_USE = (5, 32)  # its codes for "access denied" and "sharing violation"
_WAITS = (0.01, 0.03, 0.1, 0.3, 0.3, 0.3)  # seconds after each try

# UTF-32 comes first: its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_contents: ContextVar[list[bytes] | None] = ContextVar("contents", default=None)


@contextmanager
def files_read() -> Iterator[list[bytes]]:
    """Collects what `read_bytes` returns meanwhile in this thread: the very bytes that a case came from."""
    contents: list[bytes] = []
    before = _contents.set(contents)
    try:
        yield contents
    finally:
        _contents.reset(before)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A file's content, unpacked if it is gzipped. Errors leave it to the caller to name the file."""
    try:
        if os.path.getsize(path) > MAX_FILE_BYTES:
            raise CaseError(f"the file is larger than the limit of {MAX_FILE_BYTES >> 30} GB")
        with open(path, "rb") as file:
            data = file.read()
    except OSError as error:
        raise CaseError(f"cannot read the file: {error.strerror}") from None
    if data.startswith(b"\x1f\x8b"):
        data = inflate(data, max_unpacked_bytes(len(data)), GZIP)
    if (contents := _contents.get()) is not None:
        contents.append(data)
    return data


def inflate(data: bytes | memoryview, limit: int, wrapper: int = zlib.MAX_WBITS) -> bytes:
    """Unpack one or more zlib or gzip streams, to at most `limit` bytes."""
    parts = []
    while data:
        stream = zlib.decompressobj(wrapper)
        try:
            parts.append(stream.decompress(data, limit + 1))
        except zlib.error as error:
            raise CaseError(f"the compressed data is damaged ({error})") from None
        limit -= len(parts[-1])
        if limit < 0:
            raise CaseError("the compressed data unpacks to more than the size limit")
        if not stream.eof:
            raise CaseError("the compressed data is cut off")
        data = stream.unused_data.lstrip(b"\0")
    return b"".join(parts)


@dataclass
class Decoding:
    encoding: str | None  # as the user stated it
    guessed: bool = False  # whether some text was taken for Windows-1252

    def warn_if_guessed(self, path: str | os.PathLike[str], texts: Iterable[str]) -> None:
        """Only if it shows in `texts`: no number depends on it, and remarks are not read."""
        if self.guessed and (doubtful := next((text for text in texts if not text.isascii()), None)):
            warn(
                f"{os.fspath(path)} is not UTF-8, and was read as Windows-1252. If names such as "
                f'{doubtful!r:.40} are wrong, state the encoding, as in encoding="gbk"'
            )


_decoding: ContextVar[Decoding | None] = ContextVar("decoding", default=None)


@contextmanager
def decoding(encoding: str | None = None) -> Iterator[Decoding]:
    """Sets the encoding of all the files that this thread reads meanwhile. None keeps the one in force."""
    if encoding is not None:
        try:
            b"opfpy   ".decode(encoding, "ignore")
        except (LookupError, TypeError, ValueError):
            raise CaseError(
                f'encoding must be a name such as "utf-8", "cp1251" or "gbk", not {encoding!r:.40}'
            ) from None
    outer = _decoding.get()
    state = Decoding(encoding or (outer.encoding if outer else None))
    before = _decoding.set(state)
    try:
        yield state
    finally:
        _decoding.reset(before)


def decode_text(data: bytes) -> str:
    """A file's text, every line end as a line feed.

    A byte-order mark decides, then the encoding that `decoding` has set. Else it is UTF-16, UTF-8 or, failing
    those, Windows-1252.
    """
    state = _decoding.get() or Decoding(None)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if state.encoding and not (data.isascii() and b"\0" not in data):  # plain ASCII may be a file beside it
        encoding = encoding or state.encoding
    encoding = encoding or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise CaseError(
                f"the text is damaged or cut off: it is not {encoding.upper().removesuffix('-SIG')} at byte "
                f"{error.start}"
            ) from None
        state.guessed = True
        # Windows reads the five bytes that its code page leaves undefined as Latin-1.
        windows = {code: bytes([code]).decode("cp1252", "ignore") or code for code in range(0x80, 0xA0)}
        text = data.decode("latin-1").translate(windows)
    if "\r" in text:
        # CR CR LF is what a second conversion to Windows line ends leaves.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")  # a doubled mark, and DOS's end of file


def exact_encoding(data: bytes) -> str:
    """An encoding in which a text that `decode_text` takes comes back byte for byte, its mark included."""
    for encoding in "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be":
        if data.startswith("\ufeff".encode(encoding)):
            return encoding
    if encoding_of_zeros := _unmarked_utf16(data):
        return encoding_of_zeros
    try:
        data.decode()
    except UnicodeDecodeError:
        return "latin-1"
    return "utf-8"


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly ASCII text in UTF-16 has a zero in every other byte."""
    head = data[:4096]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return encoding
    return None


def write_atomic(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Write beside `path`, then rename, so that a failure leaves the old file whole. Text goes as UTF-8.

    A link is followed, and an existing file keeps its permissions. Raises `OSError` naming `path`.
    """
    data = content.encode() if isinstance(content, str) else content
    given = os.path.expanduser(path)
    if os.path.exists(given) and not os.path.isfile(given):  # renaming would replace a pipe or a device
        with open(given, "wb") as file:
            file.write(data)
        return
    target = os.path.realpath(given)
    temporary = os.path.join(os.path.dirname(target), f".opfpy-{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            if os.path.exists(target):
                if not os.access(target, os.W_OK):
                    raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
                os.chmod(temporary, stat.S_IMODE(os.stat(target).st_mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        _replace(temporary, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, given) from None
    finally:
        with suppress(OSError):
            os.remove(temporary)


def _replace(source: str, target: str) -> None:
    for wait in _WAITS:
        try:
            return os.replace(source, target)
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
            time.sleep(wait)
    raise PermissionError(errno.EACCES, "Access is denied; is the file open in another program?")
