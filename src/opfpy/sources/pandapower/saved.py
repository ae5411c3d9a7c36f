"""The files that pandapower's `to_json` writes."""

from __future__ import annotations

import json
import os
import re
import zlib
from typing import Any

from opfpy.errors import CaseError
from opfpy.formats.files import GZIP, decode_text, read_bytes
from opfpy.formats.names import case_name
from opfpy.network.model import Network
from opfpy.sources.pandapower.nets import network_from_pandapower

_MARK = re.compile(rb'"_class"\s*:\s*"pandapowerNet"')
_HEAD = 4096  # bytes, within which such a file says what it is


def is_saved_net(path: str | os.PathLike[str]) -> bool:
    if not os.fspath(path).lower().endswith((".json", ".json.gz")):
        return False
    try:
        with open(path, "rb") as file:
            head = file.read(_HEAD)
        if head.startswith(b"\x1f\x8b"):
            head = zlib.decompressobj(GZIP).decompress(head, _HEAD)
    except (OSError, zlib.error):
        return False  # the reader of cases says what is wrong
    return _MARK.search(head.replace(b"\0", b"")) is not None  # without its zeros, UTF-16 is ASCII here


def network_from_saved_net(path: str | os.PathLike[str]) -> Network:
    try:
        net = _net(decode_text(read_bytes(path)))
        net["name"] = case_name(path)
        return network_from_pandapower(net)
    except CaseError as error:
        raise CaseError(f"{os.fspath(path)}: {error}") from None


def _net(text: str) -> Any:
    """Only tables and plain values are read: `from_json` would import whatever modules a file names."""
    from opfpy.sources.pandapower.private import guarded

    try:
        import pandapower
    except ImportError:
        raise CaseError('this is a pandapower net. To read it: pip install "opfpy[pandapower]"') from None
    try:
        fields = json.loads(text, object_hook=_decoded)
        fields = json.loads(fields, object_hook=_decoded) if isinstance(fields, str) else fields
        if not hasattr(fields["bus"], "columns"):
            raise ValueError("bus is no table")
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise CaseError(f"the pandapower net is damaged or cut off: {cause}") from None
    with guarded("bring the net to its present format"):
        net = pandapower.create_empty_network(add_stdtypes=False)
        net.update({"format_version": fields.get("version", net.format_version)} | fields)
        return pandapower.convert_format(net)


def _decoded(stored: dict[str, Any]) -> Any:
    if not {"_module", "_class", "_object"} <= stored.keys():
        return stored
    content = stored["_object"]
    if stored["_class"] == "DataFrame":
        return _table(json.loads(content), stored)
    if stored["_module"] == "numpy" and isinstance(content, str):
        return content.lower() == "true" if stored["_class"].startswith("bool") else float(content)
    return content


def _table(content: dict[str, Any], stored: dict[str, Any]) -> Any:
    import pandas as pd

    if stored.get("orient") != "split":
        return pd.DataFrame(content)
    index = content["index"] if content["index"] else pd.Index([], dtype="int64")
    table = pd.DataFrame(content["data"], index, content["columns"])
    types = stored.get("dtype")
    for column, dtype in types.items() if isinstance(types, dict) else ():
        # An empty cell stays empty: as a flag it would become False, whatever its default is.
        if column in table and (dtype.startswith("float") or table[column].notna().all()):
            table[column] = table[column].astype(dtype)
    return table
