"""The options that have no meaning without losses, voltage magnitudes and reactive power."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from opfpy.errors import CaseError

MODELS = ("ac", "dc")

_OPTIONS = (
    "voltage", "hold_voltage", "taps", "shunts", "q_limits", "contingency_voltage",
)  # fmt: skip
_VALUES = {
    "objective": ("losses", "reactive_losses"),
    "flow_limit": ("S", "I"),
    "coordinates": ("rectangular",),
    "block_size": (5,),
}
_VARIABLES = ("qg", "vg", "vm", "tap", "bs", "dcline_qf", "dcline_qt")
_KEYS = {"soft": ("voltage", "reactive"), "max_move": _VARIABLES, "contingency_move": _VARIABLES}


def refuse_ac_options(options: Mapping[str, Any]) -> None:
    """Raise an error for the first of these checked options that needs the AC model."""
    if found := next(_ac_options(options), None):
        raise CaseError(
            f'{found} has no meaning with model="dc", which has no losses, no reactive power and all '
            'voltages at 1 p.u. Leave it out, or use model="ac".'
        )


def _ac_options(options: Mapping[str, Any]) -> Iterator[str]:
    yield from (name for name in _OPTIONS if options.get(name))
    yield from (f"{name}={options[name]!r}" for name in _VALUES if options.get(name) in _VALUES[name])
    for name, keys in _KEYS.items():
        yield from (f"{name}[{key!r}]" for key in options.get(name) or () if key in keys)
    for name in "constraints", "costs":
        for each in options.get(name, ()):
            yield from (f"the term {term!r} in {name}" for term in each.terms if term[0] in _VARIABLES)
