"""Each bus's LMP, split into energy, losses and congestion.

Let y_i be the MW that the reference bus supplies for one more MW of load at bus i, in a power flow in which
every source of reactive power holds its voltage. With J the Jacobian of the injections, r the reference's row
and F the rows and columns that such a power flow solves for,

    J[F, F]ᵀ y = -J[r, F]ᵀ.

These are the OPF's own optimality conditions in the columns F, if no limit binds that depends on those
voltages and reactive power is free where it is produced. Then λ_i = λ_r y_i, and what remains is congestion.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from opfcore.arrays import Floats, Mask
from opfcore.equations.power import PowerEquations
from opfpy.network.loads import CONSTANT_CURRENT, load_part
from opfpy.network.model import Network
from opfpy.network.table import Table
from opfpy.network.topology import Topology, find_topology
from opfpy.problems.buses import make_grid, voltage_variables


def split_prices(net: Network, is_solved: bool, lossless: bool = False) -> Table:
    """A row for each bus. NaN where it is out of service, and everywhere if the result is no solution."""
    price, energy, loss_factor = np.full((3, len(net.bus)), np.nan)
    if is_solved:
        topology = find_topology(net)
        rows = topology.buses.row
        _, first = np.unique(topology.island[topology.references], return_index=True)
        references = topology.references[first]  # one for each island, in the islands' order
        price[rows] = net.bus.lam_p[rows]
        energy[rows] = price[rows[references[topology.island]]]
        loss_factor[rows] = 0 if lossless else _supply_per_load(net, topology, references) - 1
    losses = energy * loss_factor
    parts = {"energy": energy, "losses": losses, "congestion": price - energy - losses}
    return Table({"id": net.bus.id.copy(), "price": price, **parts, "loss_factor": loss_factor})


def _supply_per_load(net: Network, topology: Topology, references: np.ndarray) -> Floats:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import splu

    grid, rows = make_grid(net, topology, rectangular=False), topology.buses.row
    equations, pattern = PowerEquations(grid), tuple(grid.jacobian_pattern())
    x = voltage_variables(False, np.radians(net.bus.va[rows]), net.bus.vm[rows])
    entries = np.zeros(len(pattern[0]))
    equations.evaluate(x, np.zeros(len(x)))
    equations.jacobian(entries)
    jacobian: Any = csr_array((entries, pattern), shape=(len(x), len(x)))
    if (load := load_part(net.bus, CONSTANT_CURRENT)) is not None:
        balances = np.arange(len(x))
        places = balances, balances // 2 * 2 + 1  # each by the magnitude of its bus
        jacobian += csr_array((load[rows].ravel() / net.base_mva, places), shape=jacobian.shape)

    solved, supply = np.ones(len(x), dtype=bool), np.zeros(len(x))
    solved[2 * references], supply[2 * references] = False, 1
    solved[1::2] = ~_holds_voltage(net, topology, references)
    if len(free := np.flatnonzero(solved)):
        try:
            supply[free] = splu(jacobian[free][:, free].T).solve(-(jacobian.T @ supply)[free])
        except RuntimeError:  # singular: at the point of collapse there is no loss factor
            supply[solved] = np.nan
    return supply[::2]


def _holds_voltage(net: Network, topology: Topology, references: np.ndarray) -> Mask:
    gen, rows = net.gen, topology.gens.row
    is_load = (gen.pmin < 0) & (gen.pmax == 0) & ((gen.qmin == 0) | (gen.qmax == 0))  # its Q follows its P
    holds = np.zeros(len(topology.island), dtype=bool)
    holds[topology.gen_bus[((gen.qmin < gen.qmax) & ~is_load)[rows]]] = True
    for name, ends in ("holds_vf", topology.dcline_from), ("holds_vt", topology.dcline_to):
        holds[ends[net.dcline[name][topology.dclines.row] != 0] if name in net.dcline else ends] = True
    holds[references[np.bincount(topology.island[holds], minlength=len(references)) == 0]] = True
    return holds
