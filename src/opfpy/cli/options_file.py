"""Options from a JSON file, for what does not fit on a command line."""

from __future__ import annotations

import json
from typing import Any

from opfpy.errors import CaseError
from opfpy.formats.files import decode_text, read_bytes
from opfpy.results.options import from_json

_OF_THE_RUN = {"source", "profiles", "executor", "checkpoint", "progress"}  # the command itself passes these


def read_options(path: str) -> dict[str, Any]:
    """The options in the file, as the library takes them."""
    try:
        options = from_json(decode_text(read_bytes(path)))
    except json.JSONDecodeError as error:
        raise CaseError(f"{path}: line {error.lineno}: this is not JSON: {error.msg}") from None
    except RecursionError:
        raise CaseError(f"{path}: the JSON is nested too deeply") from None
    except (ValueError, OverflowError) as error:
        raise CaseError(f"{path}: {error}") from None
    if foreign := sorted(options.keys() & _OF_THE_RUN):
        raise CaseError(f"{path}: {foreign[0]!r} cannot be given in a file of options")
    return options
