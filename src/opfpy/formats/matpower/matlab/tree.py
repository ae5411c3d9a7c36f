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


class Unsupported(Refusal):
    """Code that MATLAB might run and we cannot. It matters only if the model needs its value."""


@dataclass(frozen=True)
class Skipped:
    """Stands for the value of an unsupported assignment."""

    cause: str
    line: int

    def refusal(self) -> Unsupported:
        return Unsupported(self.cause, self.line)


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


@dataclass(slots=True)
class Handle:
    """`@name` or `@(x) ...`, which is parsed only to get past it."""


Expression = float | complex | str | Reference | Unary | Chain | Range | Brackets | Handle


@dataclass(slots=True)
class Assignment:
    line: int
    targets: list[Reference | None]  # None stands for `~`
    value: Expression


@dataclass(slots=True)
class If:
    branches: list[tuple[int, Expression, list[Statement]]]  # line, condition and body; `else` is `elseif 1`


@dataclass(slots=True)
class For:
    line: int
    variable: str
    columns: Expression
    body: list[Statement]


@dataclass(slots=True)
class While:
    line: int
    condition: Expression
    body: list[Statement]


@dataclass(slots=True)
class Command:
    """A keyword such as `return`, or a command with bare words, such as `clear a b`."""

    name: str
    words: list[str]


@dataclass(slots=True)
class Call:
    """A function or variable with nothing to its left, such as `disp(x)`."""

    line: int
    reference: Reference


Statement = Assignment | If | For | While | Command | Call


@dataclass(slots=True)
class Program:
    outputs: list[str]  # empty for a script
    body: list[Statement]
