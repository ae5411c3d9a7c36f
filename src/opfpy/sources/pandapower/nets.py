"""pandapower nets, and the files that its `to_json` writes, as networks."""

from __future__ import annotations

import json
import re
import sys
from typing import Any

from opfpy.errors import CaseError
from opfpy.network.model import Network

_SAVED_NET = re.compile(rb'"_class"\s*:\s*"pandapowerNet"')
_HEAD = 200  # bytes, in which such a file says what it is


def is_pandapower_net(source: Any) -> bool:
    pandapower = sys.modules.get("pandapower")  # whoever holds a net has imported it
    return pandapower is not None and isinstance(source, pandapower.pandapowerNet)


def network_from_pandapower(net: Any) -> Network:
    from opfpy.sources.pandapower.conversion import Conversion

    return Conversion(net).network


def is_saved_net(data: bytes) -> bool:
    return _SAVED_NET.search(data, 0, _HEAD) is not None


def read_saved_net(text: str) -> Any:
    """Only tables and plain values are read. pandapower's `from_json` imports whatever modules a file names."""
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
