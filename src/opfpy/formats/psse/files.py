"""A RAW or RAWX file as a case dict, and a solved case as the file that it came from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from opfpy.errors import CaseError, warn
from opfpy.formats.files import decode_text, exact_encoding
from opfpy.formats.origin import Origin
from opfpy.formats.psse import raw, rawx
from opfpy.formats.psse.buses import LOAD_FIELDS
from opfpy.formats.psse.case import END_SHUNTS, Conversion, case_dict, convert, row_lines
from opfpy.formats.psse.solved import Changes

_FORMATS = {".raw": raw, ".rawx": rawx}
_BEYOND_MATPOWER = {
    "voltage-dependent loads": ("bus", [column for column, _, _ in LOAD_FIELDS[2:]]),
    "line-end shunts and magnetising admittances": ("branch", END_SHUNTS),
}


def _converted(data: bytes, suffix: str) -> Conversion:
    with np.errstate(all="ignore"):  # absurd values end as NaN or Inf, which the network's checks name
        return convert(_FORMATS[suffix].read(decode_text(data)))


def read(data: bytes, path: str, suffix: str) -> tuple[dict[str, Any], Origin]:
    conversion = _converted(data, suffix)
    with np.errstate(all="ignore"):
        case = case_dict(conversion)
    return case, Origin(path, rows=row_lines(conversion), psse=(suffix, data))


def require_source(origin: Origin | None, suffix: str) -> bytes:
    """The file that a network with this origin would be written into."""
    if origin is None or origin.psse is None or origin.psse[0] != suffix:
        raise CaseError(
            f"only a network that was read from a {suffix} file can be saved as one, since the solution is "
            "written into that file. Save as .m, .mat or .json."
        )
    return origin.psse[1]


def write(case: Mapping[str, Any], origin: Origin | None, suffix: str) -> bytes:
    data = require_source(origin, suffix)
    changes = Changes(_converted(data, suffix), case)
    if changes.lost:
        warn(
            f"a {suffix} file is given only the solved fields; the changes to {', '.join(changes.lost)} are "
            f"not saved"
        )
    if not case.get("success", True):
        warn(f"this is not a solution, and a {suffix} file has no field to say so")
    if suffix == ".rawx":
        return rawx.edited(decode_text(data), changes.edits).encode() if changes.edits else data
    encoding = exact_encoding(data)
    return raw.edited(data.decode(encoding), changes.edits).encode(encoding)


def warn_of_losses(case: Mapping[str, Any], suffix: str) -> None:
    """For a case from PSS/E that is saved in another format."""
    if unmodelled := case.get("opfpy_unmodelled"):
        warn(f"the {suffix} file holds the model, which differs from the PSS/E file: {'; '.join(unmodelled)}")
    columns = case.get("opfpy_columns", {})
    unread = [
        kind
        for kind, (key, names) in _BEYOND_MATPOWER.items()
        if any(np.any(columns.get(key, {}).get(name, 0)) for name in names)
    ]
    if unread and suffix != ".json":
        warn(
            f"the {' and the '.join(unread)} are saved in the field opfpy_columns, which MATPOWER does not "
            f"read"
        )
