"""Works out expressions. Reading a variable copies it, so assignments may work in place."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from opfpy.formats.limits import max_computed_values, max_steps
from opfpy.formats.matpower.matlab import arrays, functions
from opfpy.formats.matpower.matlab.tree import (
    Brackets,
    Chain,
    Expression,
    Handle,
    Range,
    Reference,
    Refusal,
    Skipped,
    Subscript,
    Unary,
    Unsupported,
)

# They could set any variable, so that passing over one would not be safe.
_FAR_REACHING = ("eval", "evalc", "evalin", "assignin", "feval", "run")


class OtherFiles(Protocol):
    """The files that a case builds on. Each answer comes with the size of the files read anew for it."""

    def case(self, name: str) -> tuple[dict[str, Any], int]:
        """What `loadcase(name)` returns."""

    def results(self, name: str) -> tuple[list[Any], int] | None:
        """What the function in name.m returns. None if there is no such file."""


class Evaluator:
    def __init__(self, characters: int, variables: dict[str, Any], others: OtherFiles | None) -> None:
        self.variables, self.others = variables, others
        self.budget = arrays.Budget(max_computed_values(characters))
        self.steps = arrays.Budget(max_steps(characters), "steps")
        self.loops = 0  # how many are running
        self.ends: list[int] = []  # what `end` means in each subscript being evaluated

    def value(self, node: Expression) -> Any:
        if self.loops:
            self.steps.spend()
        match node:
            case float() | complex():
                return np.array(node, ndmin=2)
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
            case Handle():
                raise Unsupported("function handles are not supported")
        return node

    def holds(self, condition: Expression) -> bool:
        truth = arrays.truth(self.value(condition))
        return bool(truth.size and truth.all())

    def apply(self, operator: str, left: Any, right: Expression | None) -> Any:
        if right is None:
            return functions.unary(operator, left)
        if operator not in ("&&", "||"):
            return functions.binary(operator, left, self.value(right), self.budget)
        decided = bool(arrays.number(arrays.truth(left))) == (operator == "||")
        return np.array([[bool(arrays.number(arrays.truth(left if decided else self.value(right))))]])

    def brackets(self, node: Brackets) -> Any:
        if isinstance(node.rows, np.ndarray):
            return self.budget.copy(node.rows) if self.loops else node.rows  # else it runs only once
        if node.braces and not node.rows:
            return arrays.cell([], (0, 0))
        if self.loops:
            self.steps.spend(sum(map(len, node.rows)))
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

    def read(self, reference: Reference, copy: bool = True) -> Any:
        if reference.name == "end" and self.ends and not reference.steps:
            return arrays.scalar(self.ends[-1])
        if reference.name not in self.variables:
            return self.call(reference, 1)[0]
        value = _known(self.variables[reference.name])
        for step in reference.steps:
            if isinstance(step, str):
                if not isinstance(value, dict) or step not in value:
                    raise Refusal(f"{reference.name} has no field {step}")
                value = _known(value[step])
                continue
            value = arrays.select(arrays.array(value), self.indices(value, step), self.budget)
            if step.braces:
                if not arrays.is_cell(value) or value.size != 1:
                    raise Unsupported("{ } must pick one entry of a cell array")
                value = value.item()
            elif step is reference.steps[-1] and not arrays.is_cell(value):
                return value  # a copy already
        return self.budget.copy(value) if copy else value

    def indices(self, indexed: np.ndarray, subscript: Subscript) -> list[arrays.Index]:
        indices = []
        for axis, argument in enumerate(subscript.arguments or [None, None]):
            self.ends.append(arrays.extent(indexed, axis, len(subscript.arguments) or 2))
            try:
                indices.append(None if argument is None else self.value(argument))
            finally:
                self.ends.pop()
        return indices

    def call(self, reference: Reference, outputs: int) -> list[Any]:
        name = reference.name
        if name in _FAR_REACHING:
            raise Refusal(f"{name} is not supported")
        match reference.steps:
            case []:
                arguments = []
            case [Subscript(given, braces=False)] if None not in given:
                arguments = [self.argument(name, each) for each in given if each is not None]
            case _:
                raise Unsupported(f"there is no variable {name}")
        match name, arguments, outputs:
            case "exist", [str(variable), "var"], 1:
                return [np.array([[variable in self.variables]])]
            case "loadcase", [dict(case)], 1:
                return [case]
            case "loadcase", [str(file)], 1 if self.others:
                return [self.taken(*self.others.case(file))]
        try:
            return functions.call(name, arguments, outputs, self.budget)
        except Unsupported:
            found = self.others.results(name) if self.others and not arguments else None
            if not found or len(found[0]) < outputs:
                raise
        results, characters = found
        return list(self.taken(arrays.cell(results[:outputs], (-1,)), characters))

    def argument(self, function: str, node: Expression) -> Any:
        if function in functions.INSPECTING and isinstance(node, Reference):
            return self.read(node, copy=False)
        return self.value(node)

    def taken(self, value: Any, characters: int) -> Any:
        """A copy of what another file gave. Its size raises our limits as if it stood in this file."""
        self.budget.grant(max_computed_values(characters) - max_computed_values(0))
        self.steps.grant(max_steps(characters) - max_steps(0))
        return self.budget.copy(value)


def _known(value: Any) -> Any:
    if isinstance(value, Skipped):
        raise value.refusal()
    return value
