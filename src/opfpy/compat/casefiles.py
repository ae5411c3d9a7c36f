"""PYPOWER's case files, which are Python modules with one function."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from opfpy.errors import CaseError
from opfpy.formats.cases import write_case
from opfpy.formats.files import write_atomic

_VERSION_1_FIELDS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def source_of(casedata: Any) -> Any:
    """What `load` takes. A `.py` file is run, as PYPOWER runs it; `load` itself never runs a file."""
    if casedata is None:
        return _default_case()
    if not isinstance(casedata, str | os.PathLike):
        return casedata
    given = os.fspath(casedata)
    path = next((Path(given + end) for end in ("", ".mat", ".py") if os.path.isfile(given + end)), None)
    if path is None or path.suffix != ".py":
        return path or casedata
    import runpy

    function = runpy.run_path(str(path), {"array": np.array}).get(path.stem)
    if not callable(function):
        raise CaseError(f"{path}: a PYPOWER case file must define the function {path.stem}()")
    case = function()
    return dict(zip(_VERSION_1_FIELDS, case, strict=False)) if isinstance(case, tuple) else case


def _default_case() -> Any:
    try:
        from pypower.case9 import case9
    except ImportError:
        raise CaseError("give a case: the default is PYPOWER's case9, and PYPOWER is not installed") from None
    return case9()


def save(solved: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    """Write a case dict by the path's suffix. As in PYPOWER, none means `.py`."""
    file = Path(path)
    if file.suffix not in ("", ".py"):
        write_case(solved, path)
        return
    if not file.stem.isidentifier():
        raise CaseError(f"{path}: a .py case is named after its function, and {file.stem!r} cannot name one")
    lines = ["from numpy import array, inf, nan", "", "", f"def {file.stem}():", "    return {"]
    lines += [f"        {key!r}: {_literal(value)}," for key, value in solved.items()]
    write_atomic(file.with_suffix(".py"), "\n".join([*lines, "    }", ""]))


def _literal(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_literal(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, np.ndarray):
        return f"array({value.tolist()})".replace("], [", "],\n            [")
    return repr(value.item() if isinstance(value, np.generic) else value)
