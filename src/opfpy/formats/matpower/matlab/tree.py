"""The syntax tree."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from opfpy.errors import CaseError


class Refusal(Exception):
    """Code that cannot be run. Whoever knows the statement turns it into a `CaseError`."""

    def __init__(self, cause: str, line: int = 0) -> None:
        super().__init__(cause)
        self.line = line  # if known better than from the statement

    def located(self, text: str, statement_line: int) -> CaseError:
        line = self.line or statement_line
        code = " ".join(text.split("\n", line)[line - 1][:400].split())
        shown = "".join(letter if letter.isprintable() else "?" for letter in code[:120])
        return CaseError(f"line {line}: {self}\n    {shown}{' ...' if len(code) > 120 else ''}")


@dataclass(slots=True)
class Subscript:
    """`(a, b)`, which may also be a call's arguments, or `{a, b}`. None stands for a lone colon."""

    arguments: list[Expression | None]
    braces: bool


@dataclass(slots=True)
class Reference:
    """A variable or function, with its field names and subscripts."""

    name: str
    steps: list[str | Subscript]


@dataclass(slots=True)
class Unary:
    operator: str
    operand: Expression


@dataclass(slots=True)
class Chain:
    """Operators applied from left to right. A transpose has no right side."""

    first: Expression
    rest: list[tuple[str, Expression | None]]


@dataclass(slots=True)
class Range:
    start: Expression
    step: Expression
    stop: Expression


@dataclass(slots=True)
class Brackets:
    """`[...]` or `{...}`. Plain numbers are already a matrix."""

    rows: list[list[Expression]] | np.ndarray
    lines: list[int]
    braces: bool


Expression = float | str | Reference | Unary | Chain | Range | Brackets


@dataclass(slots=True)
class Assignment:
    line: int
    targets: list[Reference | None]  # None stands for `~`
    value: Expression


@dataclass(slots=True)
class If:
    branches: list[tuple[int, Expression, list[Statement]]]  # line, condition and body; `else` is `elseif 1`


@dataclass(slots=True)
class Command:
    """`define_constants` or `return`."""

    name: str


Statement = Assignment | If | Command


@dataclass(slots=True)
class Program:
    outputs: list[str]  # empty for a script
    body: list[Statement]
