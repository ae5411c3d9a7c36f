"""What a screening says of one contingency."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from opfcore.arrays import Floats
from opfpy.network.names import Names
from opfpy.network.quantities import Limit
from opfpy.network.topology import Contingency
from opfpy.powerflow.limits import Limits

FINDINGS = {"islanding": "splits the grid", "diverged": "the power flow finds no solution"}


@dataclass(frozen=True, eq=False, repr=False)
class ScreenedOutage:
    """What a power flow found after one contingency: an item of a `Screening`.

    Attributes
    ----------
    position : int or None
        In the list of contingencies; None for the intact grid.
    outages : tuple
        What is lost, such as `(("branch", 3),)`.
    status : str
        "secure", "violated", "islanding" or "diverged".
    severity : float
        The sum of the excesses in p.u. and radians; infinite if it diverged.
    violations : list of Limit
        The limits exceeded, worst first.
    lost_load, lost_generation : float
        The MW that it cuts off, if it splits the grid and is studied with `participation`.

    Examples
    --------
    >>> worst = opfpy.screen(opfpy.solve("ieee14"), [("branch", 0)])[0]
    >>> worst.outages, worst.status
    ((('branch', 0),), 'violated')
    >>> worst.violations[0].amount > 0
    True
    """

    position: int | None
    outages: Contingency
    status: str
    severity: float = 0.0
    lost_load: float = 0.0
    lost_generation: float = 0.0
    # Kept as arrays until asked for: a large grid can have millions of violations over all its outages.
    _exceeded: tuple[Limits, np.ndarray, Floats] | None = None
    _ramps: list[tuple[float, Limit]] = field(default_factory=list)
    _names: Names | None = None  # which `screen` gives each

    @cached_property
    def violations(self) -> list[Limit]:
        """The limits exceeded, worst first."""
        found = list(self._ramps)
        if self._exceeded:
            bounds, quantities, beyond = self._exceeded
            found += [
                (abs(amount), bounds.limit(quantity, amount, self.position))
                for quantity, amount in zip(quantities.tolist(), beyond.tolist(), strict=True)
            ]
        limits = [limit for _, limit in sorted(found, key=lambda pair: -pair[0])]
        if self._names is None:
            return limits
        return [replace(limit, outage=self.label) for limit in self._names.limits(limits)]

    @property
    def label(self) -> str:
        """What is lost, for people: such as "branch 4-5". "" for the intact grid."""
        return self._names.outages(self.outages) if self._names else ""

    def __str__(self) -> str:
        finding = FINDINGS.get(self.status, self.status)
        if self.status == "islanding" and not self.outages:
            finding = "has load with no source"
        if self.status == "violated":
            more = len(self.violations) - 1
            finding = f"{replace(self.violations[0], contingency=None)}"
            finding += f" (and {more} more)" if more else ""
        if self.lost_load or self.lost_generation:
            finding += (
                f"; cuts off {self.lost_load:.1f} MW of load and {self.lost_generation:.1f} MW of generation"
            )
        subject = f"without {self.label}" if self.outages else "intact grid"
        return f"{subject}: {finding}"

    def __repr__(self) -> str:
        return f"<{self}>"
