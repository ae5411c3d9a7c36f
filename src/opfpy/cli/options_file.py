"""Options from a JSON file, for what does not fit on a command line."""

from __future__ import annotations

import json
import re
from dataclasses import fields
from typing import Any

from opfpy.errors import CaseError
from opfpy.formats.files import decode_text, read_bytes
from opfpy.options import checks
from opfpy.problems.terms import Constraint, CostTerm
from opfpy.solvers.auto import METHODS

_VERSION = 1
_WHOLE = re.compile(r"-?\d{1,18}")


def read_options(path: str) -> dict[str, Any]:
    """The options in the file, as the library takes them."""
    try:
        return _options(json.loads(decode_text(read_bytes(path)), object_pairs_hook=_object))
    except json.JSONDecodeError as error:
        raise CaseError(f"{path}: line {error.lineno}: this is not JSON: {error.msg}") from None
    except RecursionError:
        raise CaseError(f"{path}: the JSON is nested too deeply") from None
    except (ValueError, OverflowError) as error:
        raise CaseError(f"{path}: {error}") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[Any, Any]:
    """JSON's keys are all text, ours may be rows and bus numbers."""
    found: dict[Any, Any] = {}
    for text, value in pairs:
        key = int(text) if _WHOLE.fullmatch(text) else text
        if key in found:
            raise CaseError(f"{text!r} is given twice")
        found[key] = value
    return found


def _options(given: Any) -> dict[str, Any]:
    if not isinstance(given, dict) or not all(isinstance(name, str) for name in given):
        raise CaseError('the file must hold one object of options, such as {"objective": "losses"}')
    if (version := given.pop("version", _VERSION)) != _VERSION:
        raise CaseError(f"this opfpy reads options of version {_VERSION}, not {version!r:.20}")
    for name, kind in ("constraints", Constraint), ("costs", CostTerm):
        if name in given:
            entries = checks.sequence(name, given[name], "a list")
            given[name] = [_sum_of_terms(name, kind, entry) for entry in entries]
    if isinstance(parameters := given.get("method"), dict):
        method = METHODS[checks.choice("method", parameters.pop("name", None), METHODS)]
        given["method"] = _instance("method", method, parameters)
    return given


def _sum_of_terms(name: str, kind: type, entry: Any) -> Any:
    if not isinstance(entry, dict) or not isinstance(entry.get("terms"), dict):
        raise checks.bad(f"each of {name}", entry, 'an object with "terms", such as {"pg:0": 1, "pg:1": -1}')
    terms = {}
    for word, weight in entry["terms"].items():
        variable, _, index = str(word).partition(":")
        if not _WHOLE.fullmatch(index):
            raise checks.bad(f"a variable in {name}", word, 'a name and an index, such as "pg:0"')
        terms[variable, int(index)] = weight
    return _instance(name, kind, entry | {"terms": terms})


def _instance(name: str, kind: Any, given: dict[str, Any]) -> Any:
    for key in given:
        checks.choice(f"key of {name}", key, [field.name for field in fields(kind)])
    return kind(**given)
