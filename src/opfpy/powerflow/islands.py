"""Which contingencies split the grid, and what they cut off."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from opfcore.arrays import Floats, Indices, Mask
from opfcore.sparse.sparse import components
from opfpy.network.model import Network
from opfpy.network.stars import as_opened
from opfpy.network.topology import Contingency, Topology, find_topology


def cut_off_buses(topology: Topology, lost_branches: Sequence[int], load: Floats) -> Mask:
    """Of the parts into which an island falls, the one with the most load goes on; else the largest."""
    ends = (np.delete(end, lost_branches) for end in (topology.from_bus, topology.to_bus))
    part = components(len(load), *ends)
    island = np.zeros(part.max() + 1, dtype=int)
    island[part] = topology.island
    ranked = np.lexsort((-np.bincount(part), -np.bincount(part, load), island))
    is_cut_off = np.ones(len(island), dtype=bool)
    is_cut_off[ranked[np.unique(island[ranked], return_index=True)[1]]] = False
    return is_cut_off[part]


def splits_grid(net: Network, contingencies: Sequence[Contingency], dclines: bool = True) -> Mask:
    """Which contingencies cut an island in two, or take its last source."""
    topology = find_topology(net, dclines=dclines)
    buses, first, second = len(topology.island), topology.from_bus, topology.to_bus
    branch_of = {row: position for position, row in enumerate(topology.branches.row.tolist())}
    island_of = dict(zip(topology.gens.row.tolist(), topology.island[topology.gen_bus].tolist(), strict=True))
    sources = np.bincount(topology.island[np.r_[topology.gen_bus, topology.dcline_from, topology.dcline_to]])
    bridges = _bridges(buses, first, second)

    def splits(outages: Contingency) -> bool:
        islands = [island_of[row] for kind, row in outages if kind == "gen" and row in island_of]
        lost = [branch_of[row] for kind, row in outages if kind == "branch" and row in branch_of]
        if any(islands.count(island) == sources[island] for island in islands) or bridges.intersection(lost):
            return True
        if len(lost) < 2:
            return False
        return bool(components(buses, np.delete(first, lost), np.delete(second, lost)).max() >= len(sources))

    return np.fromiter(map(splits, as_opened(net, contingencies)), bool, len(contingencies))


def _bridges(buses: int, first: Indices, second: Indices) -> set[int]:
    """The branches on no loop. Each branch outside a spanning tree closes one loop with the tree."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(buses)]
    for branch, (one, other) in enumerate(zip(first.tolist(), second.tolist(), strict=True)):
        neighbours[one].append((other, branch))
        neighbours[other].append((one, branch))
    parent, depth, bridges, chords = [(0, -1)] * buses, [0] * buses, set(), []
    for root in range(buses):
        reached = [] if depth[root] else [root]
        depth[root] = depth[root] or 1
        for bus in reached:
            for other, branch in neighbours[bus]:
                if not depth[other]:
                    parent[other], depth[other] = (bus, branch), depth[bus] + 1
                    bridges.add(branch)
                    reached.append(other)
                elif branch != parent[bus][1] and bus < other:
                    chords.append((bus, other))
    for one, other in chords:
        while one != other:
            if depth[one] < depth[other]:
                one, other = other, one
            one, branch = parent[one]
            bridges.discard(branch)
    return bridges
