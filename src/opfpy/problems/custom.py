"""Users' own linear constraints and cost terms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from opfpy.errors import CaseError
from opfpy.network.model import bus_rows
from opfpy.network.quantities import BASE, QUANTITIES, per_unit_size
from opfpy.network.topology import Elements
from opfpy.problems.builder import Builder, Group
from opfpy.problems.terms import Constraint, CostTerm, Terms


def add_constraints(parts: Builder, constraints: Sequence[Constraint]) -> None:
    count = len(constraints)
    size = np.array([_size(parts, each.terms) for each in constraints])
    lower, upper = np.array([(each.lower, each.upper) for each in constraints]).T / size
    elements = Elements(np.arange(count), np.full(count, BASE))
    rows = parts.limited_rows("constraint", elements, lower, upper, parts.own_blocks(count))
    parts.groups["constraint"].unit = size
    for row, each, divisor in zip(rows, constraints, size, strict=True):
        _add_terms(parts, row, each.terms, divisor)


def add_cost_terms(parts: Builder, costs: Sequence[CostTerm]) -> None:
    """Each sum less its target is a variable of its own, so the Hessian stays diagonal."""
    count = len(costs)
    size = np.array([_size(parts, each.terms) for each in costs])
    target, quadratic, linear = np.array([(each.target, each.quadratic, each.linear) for each in costs]).T
    rows = parts.add_rows(count, target / size, target / size, block=parts.own_blocks(count))
    distance = parts.add_variables(count, -np.inf, np.inf, 0.0)
    parts.add_linear(rows, distance, -1.0)
    sign = np.sign(parts.objective_scale)  # a cost counts against what is maximised
    parts.add_polynomials(
        distance, sign * np.column_stack([quadratic * size**2, linear * size, np.zeros(count)])
    )
    parts.groups["cost_term"] = Group(Elements(np.arange(count), np.full(count, BASE)), rows, is_row=True)
    for row, each, divisor in zip(rows, costs, size, strict=True):
        _add_terms(parts, row, each.terms, divisor)


def _unit(parts: Builder, name: str) -> float:
    return per_unit_size("angle" if name == "va" else name, parts.net.base_mva)


def _size(parts: Builder, terms: Terms) -> float:
    """Divides the row so that its largest weight on a p.u. variable is 1."""
    return max(abs(weight) * _unit(parts, name) for (name, _), weight in terms.items()) or 1.0


def _add_terms(parts: Builder, row: int, terms: Terms, divisor: float) -> None:
    for (name, index), weight in terms.items():
        group = parts.groups.get("vm" if name == "va" else name)
        element = "bus" if name == "va" else QUANTITIES[name].element
        table_row = bus_rows(parts.net, [index])[0] if element == "bus" else index
        found = np.flatnonzero(group.elements.row[group.elements.in_base] == table_row) if group else ()
        if group is None or not len(found):
            raise CaseError(
                f"({name!r}, {index}) is not a variable of this problem: "
                f"{element} {index} does not exist or is out of service, or no option frees its {name}"
            )
        weight *= _unit(parts, name) / divisor
        if name in ("vm", "va"):
            parts.add_voltage_terms(row, np.asarray(found), name, weight)
        else:
            parts.add_linear(row, (group.variables if group.is_row else group.index)[found], weight)
