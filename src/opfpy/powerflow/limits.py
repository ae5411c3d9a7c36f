"""The limits that hold after an outage, numbered as the screening kernel numbers its quantities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Floats
from opfcore.equations.grid import NONE
from opfpy.network.quantities import QUANTITIES, Limit, per_unit_size
from opfpy.problems.program import Program

NAMES = tuple(QUANTITIES)


@dataclass(frozen=True)
class Limits:
    """What each quantity stands for. One that has no limit has no name, and infinite bounds."""

    base_mva: float
    name: np.ndarray  # a position in NAMES, or NONE
    element: np.ndarray  # a table's row, or an interface's number
    index: np.ndarray  # as in Limit
    lower: Floats  # in p.u.
    upper: Floats
    program_row: np.ndarray  # in the limit program

    @classmethod
    def of(cls, program: Program, spans: dict[str, slice]) -> Limits:
        net, topology, n = program.net, program.topology, program.sparsity.n
        gens, links, size = topology.gens.row, topology.dclines.row, max(span.stop for span in spans.values())
        # Where each group's quantities begin, and the elements that they run over.
        places = {"vm": (spans["vm"].start, topology.buses.row)}
        places |= {
            key: (spans[key].start, topology.branches.row) for key in ("flow_from", "flow_to", "angle")
        }
        places |= {key: (spans[key].start, gens) for key in ("capability_lower", "capability_upper")}
        places |= {"pg": (spans["p"].start, gens), "qg": (spans["q"].start, gens)}
        places["dcline_pf"] = spans["p"].start + len(gens), links
        places["dcline_qf"] = spans["q"].start + len(gens), links
        places["dcline_qt"] = spans["q"].start + len(gens) + len(links), links

        name, element, index, program_row = np.full((4, size), NONE)
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        for key, group in program.groups.items():
            if key in QUANTITIES:
                rows, elements = group.index, group.elements.row
                if key == "interface":
                    at = spans[key].start + np.arange(len(rows))
                else:
                    at = places[key][0] + np.searchsorted(places[key][1], elements)
                name[at], element[at], program_row[at] = NAMES.index(key), elements, rows
                index[at] = net.bus.id[elements] if key == "vm" else elements
                lower[at] = program.lower[n + rows]
                upper[at] = program.upper[n + rows] + (program.grid.rating if key.startswith("flow") else 0)
        return cls(net.base_mva, name, element, index, lower, upper, program_row)

    def named(self, *names: str) -> np.ndarray:
        """For each quantity, whether it has one of these names."""
        return np.isin(self.name, [NAMES.index(name) for name in names])

    def of_table(self, table: str) -> np.ndarray:
        return self.named(*(name for name in NAMES if QUANTITIES[name].element == table))

    def band(self, tol: float) -> Floats:
        """Quantities × 2: the values that keep the limits."""
        return np.column_stack([self.lower - tol, self.upper + tol])

    def beyond(self, quantities: np.ndarray, values: Floats) -> Floats:
        """How far outside its limits each value is; negative below the lower one."""
        return values - np.minimum(np.maximum(values, self.lower[quantities]), self.upper[quantities])

    def limit(self, quantity: int, beyond: float, position: int | None) -> Limit:
        bound = (self.upper if beyond > 0 else self.lower)[quantity]
        name = NAMES[self.name[quantity]]
        return exceeded_limit(name, self.index[quantity], bound, beyond, self.base_mva, position)


def exceeded_limit(
    name: str, index: int, bound: float, beyond: float, base_mva: float, position: int | None
) -> Limit:
    quantity, size, is_upper = QUANTITIES[name], per_unit_size(name, base_mva), bool(beyond > 0)
    return Limit(
        element=quantity.element,
        index=int(index),
        quantity=name,
        limit=quantity.limits[is_upper],
        side="upper" if is_upper else "lower",
        bound=float(bound * size),
        value=float((bound + beyond) * size),
        unit=quantity.unit,
        contingency=position,
    )
