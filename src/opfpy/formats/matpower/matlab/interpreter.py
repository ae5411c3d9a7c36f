"""Runs the statements of a syntax tree.

An assignment that we cannot work out leaves `Skipped` in its target, and so does any that reads it. Case
files often end in such code for plots and tables of their own. The caller decides whether it can do without
them.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import takewhile
from typing import Any

import numpy as np

from opfpy.formats.matpower.matlab import arrays
from opfpy.formats.matpower.matlab.constants import INDEX_FUNCTIONS, NO_EFFECT
from opfpy.formats.matpower.matlab.evaluator import Evaluator, OtherFiles
from opfpy.formats.matpower.matlab.parser import parse
from opfpy.formats.matpower.matlab.tree import (
    Assignment,
    Brackets,
    Call,
    Command,
    Expression,
    For,
    If,
    Reference,
    Refusal,
    Skipped,
    Statement,
    Subscript,
    Unsupported,
    While,
)

_JUMPS = ("return", "break", "continue")


@dataclass
class Workspace:
    """What a file leaves behind. Lines go by dotted name, such as `mpc.bus`."""

    outputs: list[str]
    variables: dict[str, Any] = field(default_factory=dict)
    statement_lines: dict[str, int] = field(default_factory=dict)
    row_lines: dict[str, np.ndarray] = field(default_factory=dict)
    has_skipped: bool = False


def run(text: str, others: OtherFiles | None = None) -> Workspace:
    """Run a function file or a script. Anything that is not understood raises `CaseError` with its line."""
    program = parse(text)
    workspace = Workspace(program.outputs)
    with np.errstate(all="ignore"):
        _Interpreter(text, workspace, others).execute(program.body)
    return workspace


class _Interpreter(Evaluator):
    def __init__(self, text: str, workspace: Workspace, others: OtherFiles | None) -> None:
        super().__init__(len(text), workspace.variables, others)
        self.text, self.workspace = text, workspace

    def execute(self, body: list[Statement]) -> str | None:
        """Run statements. Returns the keyword, such as `break`, if one of them jumps out."""
        for statement in body:
            jump = None
            match statement:
                case Assignment(line):
                    with self.blame(line):
                        self.assignment(statement)
                case If(branches):
                    jump = self.execute(self.chosen(branches))
                case For(line, _, _, inner) | While(line, _, inner):
                    with self.blame(line):
                        jump = self.repeat(self.turns(statement), inner)
                case Command(name) if name in _JUMPS:
                    jump = name
                case Command(name, words):
                    self.command(name, words)
                case Call(line, reference):
                    with self.blame(line):
                        self.bare_call(reference)
            if jump:
                return jump
        return None

    @contextmanager
    def blame(self, line: int) -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            raise refusal.located(self.text, line) from None

    def chosen(self, branches: list[tuple[int, Expression, list[Statement]]]) -> list[Statement]:
        for line, condition, body in branches:
            with self.blame(line):
                if self.holds(condition):
                    return body
        return []

    def turns(self, loop: For | While) -> Iterator[None]:
        """Prepares each turn of a loop."""
        if isinstance(loop, While):
            while self.holds(loop.condition):
                yield
            return
        columns = arrays.array(self.value(loop.columns))
        for column in range(columns.shape[1] if columns.size else 0):
            self.variables[loop.variable] = self.budget.copy(columns[:, column : column + 1])
            yield

    def repeat(self, turns: Iterator[None], body: list[Statement]) -> str | None:
        self.loops += 1
        jump = None
        for _ in turns:
            self.steps.spend(1 + len(body))
            jump = self.execute(body)
            if jump in ("break", "return"):
                break
        self.loops -= 1
        return jump if jump == "return" else None

    def command(self, name: str, words: list[str]) -> None:
        """The other commands, such as clc, leave the variables as they are."""
        if name == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                self.variables.update({name: arrays.scalar(n) for name, n in constants.items()})
        elif name in ("clear", "clearvars"):
            cleared, _, kept = " ".join(words).partition("-except")
            everything = cleared.split() in ([], ["all"], ["-all"], ["variables"])
            for variable in list(self.variables):
                if (everything or _matches(variable, cleared)) and not _matches(variable, kept):
                    del self.variables[variable]

    def bare_call(self, reference: Reference) -> None:
        match reference:
            case Reference(name) if name in self.variables:
                self.read(reference, copy=False)  # MATLAB would show it
            case Reference("error", [Subscript([*_, str(message)] | [str(message), *_])]):
                raise Refusal(f"the file stops with an error of its own: {message!r:.100}")
            case Reference("assert", [Subscript([condition, *_])]) if condition is not None:
                if not self.holds(condition):
                    raise Refusal("the file's own assertion fails")
            case Reference(name) if name not in NO_EFFECT:
                raise Refusal(f"this statement is not understood: {name} might change the case")

    def assignment(self, statement: Assignment) -> None:
        source, targets = statement.value, statement.targets
        deleting = isinstance(source, Brackets) and not source.braces and not source.lines
        try:
            if len(targets) == 1:
                values = [self.value(source)]
            elif isinstance(source, Reference) and source.name not in self.variables:
                values = self.call(source, len(targets))
            else:
                raise Unsupported("only a function such as idx_bus can fill several variables")
            for target, value in zip(targets, values, strict=True):
                if target:
                    self.stored(self.variables, [target.name, *target.steps], value, deleting)
                    self.note_lines(statement, target, value, deleting)
        except Unsupported as cause:
            self.workspace.has_skipped = True
            skipped = Skipped(str(cause), cause.line or statement.line)
            for target in filter(None, targets):
                fields = takewhile(lambda step: isinstance(step, str), target.steps)
                self.stored(self.variables, [target.name, *fields], skipped, deleting=False)

    def note_lines(self, statement: Assignment, target: Reference, value: Any, deleting: bool) -> None:
        fields = [step for step in target.steps if isinstance(step, str)]
        name, lines = ".".join([target.name, *fields]), self.workspace.row_lines
        if len(fields) == len(target.steps):
            self.workspace.statement_lines[name] = statement.line
        elif not deleting:
            return  # the rows stay where they were
        lines.pop(name, None)
        if isinstance(value, dict):
            for inner in value:
                lines.pop(f"{name}.{inner}", None)
        elif isinstance(statement.value, Brackets) and not deleting:
            lines[name] = np.array(statement.value.lines)

    def stored(self, holder: Any, steps: list[str | Subscript], value: Any, deleting: bool) -> Any:
        """`holder`, which is None if new, after `value` was put at the end of `steps`."""
        if not steps:
            return value
        if isinstance(holder, Skipped):
            return holder
        step, rest = steps[0], steps[1:]
        if isinstance(step, str):
            if holder is None or (isinstance(holder, np.ndarray) and not holder.size):
                holder = {}
            if not isinstance(holder, dict):
                raise Refusal(f"cannot set the field {step} of something that is not a struct")
            holder[step] = self.stored(holder.get(step), rest, value, deleting)
            return holder
        if rest:
            raise Unsupported("nothing may follow a subscript on the left of an assignment")
        holder = np.zeros((0, 0)) if holder is None else arrays.array(holder)
        indices = self.indices(holder, step)
        if deleting and not step.braces:
            return arrays.delete(holder, indices, self.budget)
        content = arrays.cell([value], (1, 1)) if step.braces else arrays.array(value)
        return arrays.assign(holder, indices, content, self.budget)


def _matches(variable: str, patterns: str) -> bool:
    return any(fnmatchcase(variable, pattern) for pattern in patterns.split())
