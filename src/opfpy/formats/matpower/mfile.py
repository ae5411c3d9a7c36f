"""MATPOWER's `.m` files."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from opfpy.errors import CaseError, warn
from opfpy.formats.limits import MAX_DATA_DEPTH
from opfpy.formats.matpower.commas import decimal_commas
from opfpy.formats.matpower.matlab.arrays import cell, is_cell
from opfpy.formats.matpower.matlab.evaluator import OtherFiles
from opfpy.formats.matpower.matlab.interpreter import Workspace, run
from opfpy.formats.matpower.matlab.tree import Skipped
from opfpy.formats.origin import Origin
from opfpy.formats.values import case_among, from_matlab, is_sparse, texts_in, to_matlab

# A version 1 function returns these in this order, whatever it calls them.
_VERSION_1_OUTPUTS = {
    4: ("baseMVA", "bus", "gen", "branch"),
    5: ("baseMVA", "bus", "gen", "branch", "gencost"),
    6: ("baseMVA", "bus", "gen", "branch", "areas", "gencost"),
}
UNMODELLED_FIELD = "opfpy_unmodelled"  # texts in which a reader or converter names what it left out
SKIPPED_FIELD = "opfpy_skipped"  # for each field that the file's code could not be run for, the cause
_MODEL_FIELDS = re.compile(
    r"version|baseMVA|bus|(gen|dcline)(cost)?|branch(_g|_[rxgb]_asym)?|reserves|if|A|N|opfpy_\w+"
)
_HEADINGS = {
    "mpc.bus": "id type pd qd gs bs area vm va base_kv zone vmax vmin",
    "mpc.gen": "bus pg qg qmax qmin vg mbase status pmax pmin",
    "mpc.branch": "from_bus to_bus r x b rate_a rate_b rate_c tap shift status angmin angmax",
    "mpc.gencost": "model startup shutdown ncost coefficients_or_points",
}
_UNWRITABLE = re.compile("([\x00-\x1f\x7f\ud800-\udfff])")
_POINT_ZERO = re.compile(r"\.0\b")


def read(text: str, path: str, others: OtherFiles | None = None) -> tuple[dict[str, Any], Origin]:
    """The case that the code in `text` builds."""
    struct, origin = read_struct(text, path, others)
    return from_matlab(struct), origin


def read_struct(text: str, path: str, others: OtherFiles | None) -> tuple[dict[str, Any], Origin]:
    """As `read`, in MATLAB's values."""
    workspace = run(text, others)
    outputs = _outputs(workspace, text)
    if len(outputs) in _VERSION_1_OUTPUTS:
        fields = _VERSION_1_OUTPUTS[len(outputs)]
        case = dict(zip(fields, outputs, strict=True))
        sources = dict(zip(workspace.outputs, fields, strict=True))
    else:
        if not outputs:
            _require(workspace.variables.get("mpc"), text)
            variable, case = case_among(workspace.variables)
        elif len(outputs) == 1 and isinstance(outputs[0], dict):
            variable, case = workspace.outputs[0], outputs[0]
        else:
            raise CaseError(
                f"the function returns {', '.join(workspace.outputs)}, which is not a MATPOWER case"
            )
        prefix = f"{variable}." if variable else ""
        sources = {name: name[len(prefix) :] for name in workspace.statement_lines if name.startswith(prefix)}
    statements = {sources[name]: line for name, line in workspace.statement_lines.items() if name in sources}
    rows = {sources[name]: lines for name, lines in workspace.row_lines.items() if name in sources}
    if workspace.has_skipped:
        case = _without_skipped(case, text)
    origin = Origin(path, statements, rows)
    if doubts := list(decimal_commas(text, origin)):
        stated = case.get(UNMODELLED_FIELD)
        texts = [*texts_in(stated), *doubts]
        case = case | {UNMODELLED_FIELD: cell(texts, (len(texts), 1))}
    return case, origin


def read_variables(text: str) -> dict[str, Any]:
    """What a function returns, or all the variables of a script, in MATLAB's values."""
    workspace = run(text)
    variables = dict(zip(workspace.outputs, _outputs(workspace, text), strict=True)) or workspace.variables
    _require(variables.get("chgtab"), text)
    return variables


def read_results(text: str, others: OtherFiles) -> list[Any]:
    """What a function returns to the file that calls it."""
    workspace = run(text, others)
    results = _outputs(workspace, text)
    if workspace.has_skipped:  # the lines are this file's, which the caller could not name
        return [
            _without_skipped(each, text) if isinstance(each, dict) else _whole(each, text) for each in results
        ]
    return results


def _outputs(workspace: Workspace, text: str) -> list[Any]:
    if unset := [name for name in workspace.outputs if name not in workspace.variables]:
        raise CaseError(f"the function never sets its result {unset[0]}; is the file cut off?")
    for name in workspace.outputs:
        _require(workspace.variables[name], text)
    return [workspace.variables[name] for name in workspace.outputs]


def _require(value: Any, text: str) -> None:
    if isinstance(value, Skipped):
        raise value.refusal().located(text, value.line)


def _whole(value: Any, text: str) -> Any:
    _require(_first_skipped(value), text)
    return value


def _first_skipped(value: Any, depth: int = 0) -> Skipped | None:
    if isinstance(value, Skipped):
        return value
    if depth > MAX_DATA_DEPTH or not (isinstance(value, dict) or is_cell(value)):
        return None
    items = value.values() if isinstance(value, dict) else value.flat
    return next(filter(None, (_first_skipped(item, depth + 1) for item in items)), None)


def _without_skipped(case: dict[str, Any], text: str) -> dict[str, Any]:
    """Refuses a field of the model's that could not be worked out, and notes any other."""
    kept, causes = {}, {}
    for name, value in case.items():
        skipped = _first_skipped(value)
        if skipped is None:
            kept[name] = value
        elif _MODEL_FIELDS.fullmatch(name):
            _require(skipped, text)
        else:
            causes[name] = f"line {skipped.line}: {skipped.cause.splitlines()[0]}"
    if causes:
        earlier = kept.get(SKIPPED_FIELD)
        kept[SKIPPED_FIELD] = (earlier if isinstance(earlier, dict) else {}) | causes
        warn("; ".join(f"the field {name} is left out ({cause})" for name, cause in causes.items()))
    return kept


def write(case: dict[str, Any], name: str) -> str:
    """The text of a function that returns the portable `case`."""
    function = re.sub(r"^(?![A-Za-z])", "case_", re.sub(r"\W", "_", name, flags=re.ASCII))
    lines = [f"function mpc = {function}", "% A MATPOWER case, written by opfpy."]
    return "\n".join([*lines, *_statements("mpc", to_matlab(case)), ""])


def _statements(target: str, value: Any) -> Iterator[str]:
    if isinstance(value, dict) and value:
        for name, item in value.items():
            yield from _statements(f"{target}.{name}", item)
        return
    if target in _HEADINGS:
        yield "\n%\t" + _HEADINGS[target].replace(" ", "\t")
    yield f"{target} = {_expression(value)};"


def _expression(value: Any) -> str:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, dict):
        # struct() unwraps a cell array, so one that is meant gets braces of its own.
        fields = {
            name: f"{{{_expression(v)}}}" if is_cell(v) else _expression(v) for name, v in value.items()
        }
        return f"struct({', '.join(f'{_text(name)}, {code}' for name, code in fields.items())})"
    if is_sparse(value):
        entries = value.tocoo()
        parts = (np.array(part, float, ndmin=2) for part in (entries.row + 1, entries.col + 1, entries.data))
        return f"sparse({', '.join(map(_expression, parts))}, {value.shape[0]}, {value.shape[1]})"
    if value.dtype == complex:
        return f"complex({_expression(value.real)}, {_expression(value.imag)})"
    if not value.size:
        return f"{'cell' if is_cell(value) else 'zeros'}({value.shape[0]}, {value.shape[1]})"
    if is_cell(value):
        return "{" + _rows(["\t".join(map(_expression, row)) for row in value]) + "}"
    # repr gives the shortest digits that read back as the same float.
    digits = _POINT_ZERO.sub("", _rows(["\t".join(map(repr, row.tolist())) for row in value]))
    digits = digits.replace("inf", "Inf").replace("nan", "NaN")
    return digits if value.size == 1 else f"[{digits}]"


def _rows(rows: list[str]) -> str:
    return rows[0] if len(rows) == 1 else "\n\t" + ";\n\t".join(rows) + ";\n"


def _text(text: str) -> str:
    """A string literal. Line breaks and other control characters have to be spelled as char(10)."""
    parts = [
        f"char({ord(part)})" if position % 2 else "'" + part.replace("'", "''") + "'"
        for position, part in enumerate(_UNWRITABLE.split(text))
        if part or not text
    ]
    return parts[0] if len(parts) == 1 else f"[{' '.join(parts)}]"
