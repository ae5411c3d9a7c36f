"""Applies rules, collects the mistakes and words them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from opfcore.assembly.columns import all_at_least, all_finite, all_ordered
from opfpy.errors import CaseError
from opfpy.network.model import LAYOUTS, Network, bus_rows
from opfpy.network.names import BUS_COLUMNS, Names

ISOLATED = 4  # the bus type

_MOST_LISTED = 30
_MOST_PER_RULE = 10


class Report:
    """The mistakes found in one network."""

    def __init__(self, net: Network) -> None:
        self.net = net
        self.count = 0
        self.listed: list[tuple[int, str]] = []  # line (0 if unknown) and text

    def add(self, key: str, text: str) -> None:
        """Note a mistake in the field `key` as a whole."""
        self.count += 1
        self.listed.append((self.net.origin.line(key) if self.net.origin else 0, text))

    def require(self, key: str, ok: Any, cause: str | Callable[[int], str], *, always: bool = False) -> None:
        """Note the rows of `key` that are not `ok`: those in service, or `always` all of them.

        A `cause` that is text may name the table's columns in braces.
        """
        if np.count_nonzero(ok) == len(ok):
            return
        rows = np.flatnonzero(~ok if always else ~ok & self.in_service(key))
        self.count += len(rows)
        names = Names(self.net)
        for row in rows[:_MOST_PER_RULE].tolist():
            line = self.net.origin.line(key, row, len(ok)) if self.net.origin else 0
            text = cause.format_map(self._values(key, row)) if isinstance(cause, str) else cause(row)
            self.listed.append((line, f"{self._element(names, key, row, line)}: {text}"))

    def finite(self, key: str, *names: str, always: bool = False) -> None:
        table = getattr(self.net, key)
        if not all_finite(vars(table), names):
            for name in names:
                ok = np.isfinite(table[name])
                self.require(key, ok, f"{name} is {{{name}}}, not a finite number", always=always)

    def none_negative(self, key: str, *names: str) -> bool:
        """Nor NaN. It spares a sound network the masks of several rules."""
        return all_at_least(vars(getattr(self.net, key)), names, 0.0)

    def ordered(self, key: str, low: str, high: str) -> None:
        """Require a pair of limits between which a finite number lies."""
        table = getattr(self.net, key)
        lower, upper = getattr(table, low), getattr(table, high)
        if not all_ordered(lower, upper):
            ok = upper - lower >= 0  # false for NaN too, and for two infinite limits of one sign
            crossed = lower > upper
            self.require(
                key, ~crossed, f"the minimum {low} = {{{low}}} is above the maximum {high} = {{{high}}}"
            )
            self.require(
                key, ok | crossed, f"{low} = {{{low}}} and {high} = {{{high}}} are not usable limits"
            )

    def in_service(self, key: str) -> np.ndarray:
        net = self.net
        live = net.bus.type != ISOLATED
        if key == "bus":
            return live
        if key.endswith("cost"):
            return np.resize(self.in_service(key.removesuffix("cost")), len(getattr(net, key)))
        table = getattr(net, key)
        on = table.status != 0 if key == "branch" else table.status > 0
        for name in BUS_COLUMNS[key]:
            on &= np.append(live, True)[bus_rows(net, table[name])]
        return on

    def raise_if_any(self) -> None:
        if not self.count:
            return
        source = self.net.origin.path if self.net.origin else self.net.name
        listed = sorted(self.listed, key=lambda mistake: mistake[0])[:_MOST_LISTED]
        texts = [f"line {line}: {text}" if line else text for line, text in listed]
        if self.count == 1:
            raise CaseError(f"{source}: {texts[0]}")
        if self.count > len(texts):
            texts.append(f"and {self.count - len(texts)} more")
        raise CaseError("\n  ".join([f"{source}: {self.count} mistakes", *texts]))

    def _values(self, key: str, row: int) -> dict[str, str]:
        if key not in LAYOUTS:
            return {}
        table = getattr(self.net, key)
        return {name: shown(table[name][row]) for name in table if table[name].dtype.kind in "if"}

    def _element(self, names: Names, key: str, row: int, line: int) -> str:
        """With its row, unless a line of the file or the source's own name tells where to mend it."""
        owner = key.removesuffix("cost")
        if owner not in LAYOUTS or not (rows := len(getattr(self.net, owner))):
            return f"{key} row {row} (counted from 0)"
        name = names.row(owner, row % rows)
        if owner != key:
            name = f"{key} of {name}"
        is_found = line or key == "bus" or names.own(owner, row % rows)
        return name if is_found else f"{name} (row {row}, counted from 0)"


def shown(number: float) -> str:
    return str(number).removesuffix(".0").replace("nan", "NaN").replace("inf", "Inf")
