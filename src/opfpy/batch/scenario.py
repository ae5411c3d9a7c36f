"""A network with other loads, without a copy of the network."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from opfpy.errors import CaseError
from opfpy.network.loads import scaled_loads
from opfpy.network.model import Network
from opfpy.options import checks
from opfpy.problems.options import table_rows
from opfpy.sources.loading import as_network


@dataclass(frozen=True, eq=False)
class Scenario:
    """A grid with other loads. It is itself a source, for `solve_many` above all.

    Parameters
    ----------
    source : path, case name, Network, PYPOWER dict or pandapower net
        Whatever `load` takes. Scenarios with the same source share one network.
    pd, qd : array_like, optional
        The loads at `buses`, in MW and MVAr. By default the source's.
    buses : array_like, optional
        Bus numbers. By default all, in the table's order.
    scale : float, default 1.0
        Then multiplies all loads.
    name : str, optional
        The name of the result's network.

    Examples
    --------
    >>> peak = opfpy.Scenario("ieee14", buses=[14], pd=[20.0], scale=1.1, name="peak")
    >>> result = opfpy.solve(peak)
    >>> result.network.name, float(result.bus.pd[13])
    ('peak', 22.0)
    """

    source: Any
    _: KW_ONLY
    pd: Any = None
    qd: Any = None
    buses: Any = None
    scale: float = 1.0
    name: str | None = None

    def __post_init__(self) -> None:
        for name in "pd", "qd", "buses":
            if (given := getattr(self, name)) is not None:
                # A copy, so that the caller may refill one array for scenario after scenario.
                object.__setattr__(self, name, _numbers(name, given))
        if self.buses is not None and (
            np.any(self.buses % 1) or len(np.unique(self.buses)) < len(self.buses)
        ):
            raise checks.bad("buses", self.buses, "a list of different bus numbers")
        object.__setattr__(self, "scale", checks.number("scale", self.scale, least=0))
        if self.name is not None:
            object.__setattr__(self, "name", str(self.name))

    def to_ppc(self) -> dict[str, Any]:
        """The case with these loads, as a MATPOWER dict."""
        net = with_loads(as_network(self.source), self)
        return net.to_ppc() | {"name": net.name}


def with_loads(net: Network, scenario: Scenario) -> Network:
    """It shares all but the bus table with `net`."""
    rows = (
        np.arange(len(net.bus)) if scenario.buses is None else table_rows(net, "bus", scenario.buses, "buses")
    )
    bus = net.bus.copy()
    for name, given in ("pd", scenario.pd), ("qd", scenario.qd):
        if given is not None:
            if len(given) != len(rows):
                raise CaseError(f"{name} has {len(given)} values for {len(rows)} buses")
            bus[name][rows] = given
    for name, scaled in scaled_loads(bus, scenario.scale).items():
        bus[name] = scaled
    # The file's lines would mislead in an error about these loads.
    return replace(net, bus=bus, name=net.name if scenario.name is None else scenario.name, origin=None)


def source_key(source: Any) -> Hashable:
    """Equal for sources that are the same path or the same object."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else id(source)


def _numbers(name: str, given: Any) -> np.ndarray:
    try:
        values = np.array(None if isinstance(given, Mapping) else given)
    except ValueError:
        values = np.array(None)
    if values.ndim != 1 or values.dtype.kind not in "fiu":
        raise checks.bad(name, given, "a list of numbers, one for each of `buses`")
    return values.astype(float)
