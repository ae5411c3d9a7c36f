"""Runs a syntax tree. Reading a variable copies it, so assignments may work in place."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from opfpy.formats.limits import max_computed_values
from opfpy.formats.matpower.matlab import arrays, functions
from opfpy.formats.matpower.matlab.constants import INDEX_FUNCTIONS
from opfpy.formats.matpower.matlab.parser import parse
from opfpy.formats.matpower.matlab.tree import (
    Assignment,
    Brackets,
    Chain,
    Command,
    Expression,
    If,
    Range,
    Reference,
    Refusal,
    Statement,
    Subscript,
    Unary,
)


@dataclass
class Workspace:
    """What a file leaves behind. Lines go by dotted name, such as `mpc.bus`."""

    outputs: list[str]
    variables: dict[str, Any] = field(default_factory=dict)
    statement_lines: dict[str, int] = field(default_factory=dict)
    row_lines: dict[str, np.ndarray] = field(default_factory=dict)


def run(text: str) -> Workspace:
    """Run a function file or a script. Anything that is not understood raises `CaseError` with its line."""
    program = parse(text)
    workspace = Workspace(program.outputs)
    with np.errstate(all="ignore"):
        _Interpreter(text, workspace).execute(program.body)
    return workspace


class _Interpreter:
    def __init__(self, text: str, workspace: Workspace) -> None:
        self.text = text
        self.workspace = workspace
        self.variables = workspace.variables
        self.budget = arrays.Budget(max_computed_values(len(text)))
        self.ends: list[int] = []  # what `end` means in each subscript being evaluated

    def execute(self, body: list[Statement]) -> bool:
        """Run statements. False after a `return`."""
        for statement in body:
            match statement:
                case Command("return"):
                    return False
                case Command("define_constants"):
                    for constants in INDEX_FUNCTIONS.values():
                        self.variables.update({name: arrays.scalar(n) for name, n in constants.items()})
                case If(branches):
                    if not self.execute(self.chosen(branches)):
                        return False
                case Assignment(line):
                    with self.blame(line):
                        self.assignment(statement)
        return True

    @contextmanager
    def blame(self, line: int) -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            raise refusal.located(self.text, line) from None

    def chosen(self, branches: list[tuple[int, Expression, list[Statement]]]) -> list[Statement]:
        for line, condition, body in branches:
            with self.blame(line):
                holds = arrays.truth(self.value(condition))
            if holds.size and holds.all():
                return body
        return []

    def assignment(self, statement: Assignment) -> None:
        source, targets = statement.value, statement.targets
        if len(targets) == 1:
            values = [self.value(source)]
        elif isinstance(source, Reference) and source.name not in self.variables:
            values = self.call(source, len(targets))
        else:
            raise Refusal("only a function such as idx_bus can fill several variables")
        deleting = isinstance(source, Brackets) and not source.braces and not source.lines
        for target, value in zip(targets, values, strict=True):
            if target:
                self.stored(self.variables, [target.name, *target.steps], value, deleting)
                self.note_lines(statement, target, value, deleting)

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
        step, rest = steps[0], steps[1:]
        if isinstance(step, str):
            if holder is None or (isinstance(holder, np.ndarray) and not holder.size):
                holder = {}
            if not isinstance(holder, dict):
                raise Refusal(f"cannot set the field {step} of something that is not a struct")
            holder[step] = self.stored(holder.get(step), rest, value, deleting)
            return holder
        if rest:
            raise Refusal("nothing may follow a subscript on the left of an assignment")
        holder = np.zeros((0, 0)) if holder is None else arrays.array(holder)
        indices = self.indices(holder, step)
        if deleting and not step.braces:
            return arrays.delete(holder, indices, self.budget)
        content = arrays.cell([value], (1, 1)) if step.braces else arrays.array(value)
        return arrays.assign(holder, indices, content, self.budget)

    def value(self, node: Expression) -> Any:
        match node:
            case float():
                return arrays.scalar(node)
            case Reference():
                return self.read(node)
            case Unary(operator, operand):
                return functions.unary(operator, self.value(operand))
            case Chain(first, rest):
                result = self.value(first)
                for operator, right in rest:
                    result = self.apply(operator, result, right)
                return result
            case Range(start, step, stop):
                first_value, stride, last = (arrays.number(self.value(part)) for part in (start, step, stop))
                return functions.colon(first_value, stride, last, self.budget)
            case Brackets():
                return self.brackets(node)
        return node

    def apply(self, operator: str, left: Any, right: Expression | None) -> Any:
        if right is None:
            return functions.unary(operator, left)
        if operator not in ("&&", "||"):
            return functions.binary(operator, left, self.value(right), self.budget)
        decided = bool(arrays.number(arrays.truth(left))) == (operator == "||")
        return np.array([[bool(arrays.number(arrays.truth(left if decided else self.value(right))))]])

    def brackets(self, node: Brackets) -> Any:
        if isinstance(node.rows, np.ndarray):
            return node.rows  # without loops, no statement runs twice
        if node.braces and not node.rows:
            return arrays.cell([], (0, 0))
        rows = []
        for row, line in zip(node.rows, node.lines, strict=True):
            try:
                if node.braces:
                    rows.append(arrays.cell([self.value(entry) for entry in row], (1, -1)))
                else:
                    rows.append(arrays.join_row([self.entry(entry) for entry in row], line))
            except Refusal as refusal:
                refusal.line = refusal.line or line
                raise
        return arrays.stack_rows(rows, node.lines)

    def entry(self, node: Expression) -> Any:
        """The value of a matrix entry: a bare float for one number, which is much quicker to join."""
        if isinstance(node, float):
            return node
        value = self.variables.get(node.name) if isinstance(node, Reference) and not node.steps else None
        if isinstance(value, np.ndarray) and value.size == 1 and value.dtype == float:
            return value.item()
        return self.value(node)

    def read(self, reference: Reference) -> Any:
        if reference.name == "end" and self.ends and not reference.steps:
            return arrays.scalar(self.ends[-1])
        if reference.name not in self.variables:
            return self.call(reference, 1)[0]
        value = self.variables[reference.name]
        for step in reference.steps:
            if isinstance(step, str):
                if not isinstance(value, dict) or step not in value:
                    raise Refusal(f"{reference.name} has no field {step}")
                value = value[step]
                continue
            value = arrays.select(arrays.array(value), self.indices(value, step), self.budget)
            if step.braces:
                if not arrays.is_cell(value) or value.size != 1:
                    raise Refusal("{ } must pick one entry of a cell array")
                value = value.item()
        return self.budget.copy(value)

    def indices(self, indexed: np.ndarray, subscript: Subscript) -> list[arrays.Index]:
        indices = []
        for axis, argument in enumerate(subscript.arguments or [None, None]):
            self.ends.append(arrays.extent(indexed, axis, len(subscript.arguments) or 2))
            indices.append(None if argument is None else self.value(argument))
            self.ends.pop()
        return indices

    def call(self, reference: Reference, outputs: int) -> list[Any]:
        match reference.steps:
            case []:
                arguments = []
            case [Subscript(given, braces=False)] if None not in given:
                arguments = [self.value(argument) for argument in given if argument is not None]
            case _:
                raise Refusal(f"there is no variable {reference.name}")
        return functions.call(reference.name, arguments, outputs, self.budget)
