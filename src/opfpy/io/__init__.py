"""Reads and writes case files as plain MATPOWER case dicts."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from opfpy.errors import CaseError
from opfpy.io.names import case_name, find_case
from opfpy.io.origin import Origin

__all__ = ["Origin", "case_name", "find_case", "read_case_with_origin", "write_case"]


def read_case_with_origin(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Origin]:
    """Read a `.m` file of plain matrices."""
    text = re.sub(r"%.*|^function.*", "", Path(path).read_text(encoding="utf-8"), flags=re.M)
    statement = re.compile(r"mpc\.(\w+)\s*=\s*(?:\[([^\]]*)\]|'([^']*)'|([\d.]+))\s*;")
    if rest := statement.sub("", text).strip():
        raise CaseError(f"{path}: cannot read {rest[:60]!r}")
    case = {
        name: np.loadtxt(body.replace(";", "").split("\n"), ndmin=2) if body else word or float(number)
        for name, body, word, number in statement.findall(text)
    }
    return case, Origin(str(path))


def write_case(case: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write a `.m` file of plain matrices."""
    lines = [f"function mpc = {case_name(path)}"]
    for name, value in case.items():
        if isinstance(value, np.ndarray):
            rows = ("\t".join(repr(x).removesuffix(".0") for x in row) for row in value.tolist())
            lines += [f"mpc.{name} = [", *(f"\t{row};" for row in rows), "];"]
        else:
            lines.append(f"mpc.{name} = {value!r};")
    Path(path).write_text("\n".join(lines) + "\n", encoding="utf-8")
