"""Load profiles from a CSV file: a row for each scenario."""

from __future__ import annotations

import os

import numpy as np

from opfpy.batch.scenario import Scenario
from opfpy.errors import CaseError
from opfpy.options import checks
from opfpy.sources.loading import Source, load
from opfpy.sources.profiles.quantities import title_of
from opfpy.sources.profiles.sheets import from_csv

_LOADS = ("bus", "pd"), ("bus", "qd")


def read_profiles(
    source: Source, path: str | os.PathLike[str], *, decimal: str | None = None, encoding: str | None = None
) -> list[Scenario]:
    """Read a scenario from each row of a CSV file of loads.

    Parameters
    ----------
    source : path, case name, Network, PYPOWER dict or pandapower net
        The grid: whatever `load` takes.
    path : path
        Its columns are name, scale, and pd_BUS or qd_BUS (MW, MVAr) such as pd_14. Any may be missing.
    decimal : ".", "," or None, default None
        The decimal mark, for a file whose numbers can be read both ways.
    encoding : str, optional
        Of the CSV file, as for `load`.

    Returns
    -------
    list of Scenario
        For `solve_many`. They share one network.

    Examples
    --------
    >>> with open("day.csv", "w") as file:
    ...     print("name,scale,pd_14", "night,0.7,10", "noon,1.0,20", sep="\\n", file=file)
    >>> [scenario.name for scenario in opfpy.read_profiles("ieee14", "day.csv")]
    ['night', 'noon']
    """
    checks.choice("decimal", decimal, (None, ".", ","))
    net = load(source)
    try:
        profiles, names, _ = from_csv(net, path, decimal, encoding)
        for (table, column), change in profiles.changes.items():
            if (table, column) not in _LOADS:
                title = title_of(net, table, column, change.rows[0])
                raise CaseError(f"a scenario changes loads only; the column {title} is for a time series")
    except CaseError as error:
        raise CaseError(f"{os.fspath(path)}: {error}") from None
    rows = np.unique([row for change in profiles.changes.values() for row in change.rows]).astype(int)
    pd, qd = (profiles.column(net, *place)[:, rows] for place in _LOADS)
    scale = np.ones(len(names)) if profiles.scale is None else profiles.scale
    return [
        Scenario(
            net, buses=net.bus.id[rows], pd=pd[k], qd=qd[k], scale=scale[k], name=name or f"{net.name} {k}"
        )
        for k, name in enumerate(names)
    ]
