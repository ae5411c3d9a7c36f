"""Attributes of a result that are made when they are first read."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

Value = TypeVar("Value")


class Later:
    """Stands for what `make` returns. A pickle or a deep copy of it is that value."""

    def __init__(self, make: Callable[[], Any], part: Callable[[str], Any] | None = None) -> None:
        self._make, self._part = make, part

    def value(self) -> Any:
        if "_value" not in vars(self):
            vars(self).setdefault("_value", self._make())  # of two threads, the first wins
        return vars(self)["_value"]

    def attribute(self, name: str) -> Any:
        """One of the value's, if possible without making the rest."""
        return self._part(name) if self._part and "_value" not in vars(self) else getattr(self.value(), name)

    def __reduce__(self) -> tuple[Any, ...]:
        return _itself, (self.value(),)


def _itself(value: Value) -> Value:
    return value


def later(make: Callable[[], Value], part: Callable[[str], Any] | None = None) -> Value:
    """For a `Deferred` attribute. `make` must read nothing that could change meanwhile."""
    return cast(Value, Later(make, part))


class Deferred:
    """An attribute that may be given a `Later` in place of its value."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, owner: object, kind: type | None = None) -> Any:
        if owner is None:
            return self
        held = vars(owner)[self._name]
        if isinstance(held, Later):
            held = vars(owner)[self._name] = held.value()
        return held

    def __set__(self, owner: object, value: Any) -> None:
        vars(owner)[self._name] = value
