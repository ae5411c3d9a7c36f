"""pandapower's DC lines, which its converter leaves as two generators each."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from opfpy.errors import CaseError
from opfpy.network.model import Network
from opfpy.network.table import Table
from opfpy.sources.pandapower.costs import is_free, link_cost


def join_dclines(
    network: Network, lines: Any, ends: np.ndarray, others: np.ndarray
) -> tuple[Network, np.ndarray]:
    """The network with DC lines, and for each the rows of the generators that sent and received.

    `ends` has the generator rows at the to and the from end of each of `lines`, or -1 where that end is off.
    `others` are the rows to keep.
    """
    assert network.gencost is not None
    is_on = (ends >= 0).all(axis=1)
    lines, ends, gen = lines[is_on], ends[is_on], network.gen
    # As in pandapower, a line runs one way only: from its to bus unless p_mw is positive.
    ends = np.where(lines.p_mw.to_numpy()[:, None] > 0, ends[:, ::-1], ends)
    sending, receiving = ends.T
    # pandapower's OPF has: sent = (1 + loss_percent / 100) * received + loss_mw.
    kept = 1 / (1 + lines.loss_percent.to_numpy(float) / 100)
    standing = lines.loss_mw.to_numpy(float)
    columns = {
        "from_bus": gen.bus[sending], "to_bus": gen.bus[receiving], "status": np.ones(len(ends)),
        "pf": -gen.pg[sending], "pt": gen.pg[receiving], "qf": gen.qg[sending], "qt": gen.qg[receiving],
        "vf": gen.vg[sending], "vt": gen.vg[receiving], "pmin": standing.clip(0), "pmax": -gen.pmin[sending],
        "qminf": gen.qmin[sending], "qmaxf": gen.qmax[sending],
        "qmint": gen.qmin[receiving], "qmaxt": gen.qmax[receiving],
        "loss0": standing * kept, "loss1": 1 - kept,
        "element": np.array([f"dcline {index}" for index in lines.index], dtype=object),
    }  # fmt: skip
    costs = network.gencost.reshape(-1, len(gen), network.gencost.shape[1])  # of P, then of Q
    link_costs = []
    for index, (out, into), share, loss in zip(lines.index, ends, kept, standing, strict=True):
        if not all(is_free(row) for of_q in costs[1:] for row in of_q[[out, into]]):
            raise CaseError(f"dcline {index} has a cost on reactive power, which opfpy cannot price")
        sent, received = (0.0, -1.0), (-loss * share, share)
        link_costs.append(link_cost([(costs[0, out], sent), (costs[0, into], received)]))
    joined = replace(
        network,
        gen=Table({name: gen[name][others] for name in gen}),
        gencost=np.vstack(list(costs[:, others])),
        dcline=Table(columns),
        dclinecost=np.array(link_costs) if link_costs else None,
    )
    return joined, ends
