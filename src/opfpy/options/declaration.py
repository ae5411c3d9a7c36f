"""An option is one line of a TypedDict: its name, its type, and an `Option` with its default and meaning.

mypy and editors read the TypedDict. `help()`, the checked options and the keys of an options file derive from
it, and the tests hold the flags and the manual against it.
"""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable, Hashable, Mapping
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast, get_args, get_type_hints

from opfpy.options import checks

Function = TypeVar("Function", bound=Callable[..., Any])

_PLACEHOLDER = "{options}"
_TEXT_WIDTH = 100


class Option(NamedTuple):
    default: Any
    meaning: str  # with the unit, where there is one


@cache
def declared(keywords: type) -> dict[str, tuple[Any, Option]]:
    """The type and the `Option` of each key of a TypedDict."""
    hints = get_type_hints(keywords, include_extras=True)
    return {name: (get_args(hint)[0], get_args(hint)[1]) for name, hint in hints.items()}


@cache
def defaults(keywords: type) -> dict[str, Any]:
    return {name: option.default for name, (_, option) in declared(keywords).items()}


class Checked:
    """The options of `keywords` as attributes: those given, checked and in their plain form, or defaults."""

    keywords: ClassVar[type]

    def __init__(self, **given: Any) -> None:
        vars(self).update(defaults(self.keywords), **given)
        self._check()

    def _check(self) -> None:
        raise NotImplementedError

    def replace(self, **changes: Any) -> Self:
        """A copy with these values, which must be in their plain form already."""
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), **changes)
        return changed


def split_options(options: Mapping[str, Any], *kinds: type[Checked]) -> list[Any]:
    """One instance of each kind, from the options that it declares."""
    names = [defaults(kind.keywords) for kind in kinds]
    shares = [{name: options[name] for name in options if name in known} for known in names]
    if sum(map(len, shares)) != len(options):
        for name in options:
            checks.choice("option", name, [name for known in names for name in known])
    return [
        kind(**share) if share else _by_default(cast(Hashable, kind)).replace()
        for kind, share in zip(kinds, shares, strict=True)
    ]


@cache
def _by_default(kind: Any) -> Checked:
    """Checked once. Its copies share its empty lists and dicts, which nothing writes to."""
    return kind()


def shows_options(keywords: type) -> Callable[[Function], Function]:
    """Spell out a function's `**options` in its signature, and in place of "{options}" in its docstring."""

    def spell_out(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        options = {
            name: each for name, each in declared(keywords).items() if name not in signature.parameters
        }
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=kind)
            for name, (kind, option) in options.items()
        ]
        vars(function)["__signature__"] = signature.replace(parameters=[*own, *added])
        entries = "\n".join(_entry(name, kind, option) for name, (kind, option) in options.items())
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace(_PLACEHOLDER, entries)
        return function

    return spell_out


def _entry(name: str, kind: Any, option: Option) -> str:
    """In the style of NumPy's docstrings."""
    meaning = textwrap.indent(textwrap.fill(option.meaning, _TEXT_WIDTH), "    ")
    return f"{name} : {_type_name(kind)}, default {option.default!r}\n{meaning}"


def _type_name(kind: Any) -> str:
    """Without the modules' names."""
    words = inspect.formatannotation(kind).replace("[", "[ ").split(" ")
    return " ".join(word if "..." in word else word.rpartition(".")[2] for word in words).replace("[ ", "[")
