"""What the screening kernel is given and what it returns. All is per unit and in radians."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats, Indices, Mask, as_indices
from opfcore.screening.pattern import Pattern

LANES = 8  # outages solved side by side
FLOW_KINDS = ("S", "I", "P")
# What an outage does to an element. A dead bus must lose its branches and its sources too.
BRANCH, SOURCE, SHUNT, DEAD_BUS, NEW_SLACK = range(5)


@dataclass(frozen=True)
class OperatingPoint:
    """A grid, the voltages from which each outage starts, and how its sources respond."""

    pattern: Pattern
    from_bus: Indices
    to_bus: Indices
    admittance: np.ndarray  # branches × 4, complex: the conjugates of yff, yft, ytf and ytt, taps included
    island: Indices  # of each bus
    voltage: Floats  # buses × 2: angle and magnitude
    load: Floats  # buses × 4 × 2: P and Q drawn at 1 p.u., as constant power, current, impedance and shunt
    held: Mask  # buses × 2: a slack holds its angle, a regulated bus its magnitude
    switchable: Mask  # buses that let go of their voltage at a reactive limit

    # Sources: the generators, then those whose active power cannot move.
    gens: int
    source_bus: Indices
    can_regulate: Mask  # a bus lets go of its voltage when the last of these trips
    output: Floats  # sources × 2: P and Q
    limits: Floats  # sources × 4: PMIN, PMAX, QMIN and QMAX
    curves: Floats  # sources × 4: Q at P = 0 and the slope, of the lower and then the upper capability line
    participation: Floats | None  # with it, each island has one slack, which takes what the others cannot

    # Interfaces: signed sums of the active flow at the from end.
    interface_start: Indices
    interface_branch: Indices
    interface_sign: Floats
    flow_kind: str
    tol: float  # on the largest mismatch
    release_tol: float  # the same, before voltages are released

    def spans(self) -> dict[str, slice]:
        """Where each kind stands among the quantities that the kernel measures.

        "p" is what a generator gives and what another source draws. A capability quantity is Q less the
        line's slope times P.
        """
        sizes = {"vm": len(self.island)}
        sizes |= dict.fromkeys(("flow_from", "flow_to", "angle"), len(self.from_bus))
        sizes["interface"] = len(self.interface_start) - 1
        sizes |= dict.fromkeys(("p", "q", "capability_lower", "capability_upper"), len(self.source_bus))
        ends = np.cumsum(list(sizes.values())).tolist()
        return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}

    @property
    def quantities(self) -> int:
        return self.spans()["capability_upper"].stop


class Changes(NamedTuple):
    """Outages, each a run of (what, element) pairs."""

    start: Indices
    pairs: Indices  # × 2

    def take(self, chosen: np.ndarray) -> Changes:
        counts = self.start[chosen + 1] - self.start[chosen]
        start = np.append(0, np.cumsum(counts))
        pairs = np.arange(start[-1]) + np.repeat(self.start[chosen] - start[:-1], counts)
        return Changes(as_indices(start), self.pairs[pairs])


class Findings(NamedTuple):
    """The quantities that outages put outside their bands, in no particular order."""

    settled: Mask  # of each outage. One that is not has no findings, and may still have a solution.
    outage: Indices
    quantity: Indices
    value: Floats


class States(NamedTuple):
    """All about a few outages; each array has a row for each."""

    settled: Mask
    voltage: np.ndarray  # of each bus, complex
    values: Floats  # of each quantity; NaN for what is lost
    is_free: Mask  # buses × 2: the variables that were not held in the end
    level: Floats  # of each island: a generator is asked for its participation times this
    # Of each bus with sources: 1 at its upper reactive limit, -1 at its lower, else 0. If the outage did not
    # settle, as they were before the last buses let go of their voltage.
    regime: np.ndarray
