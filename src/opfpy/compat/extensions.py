"""What a PYPOWER case adds to the plain OPF: the toggled extensions, and the user's matrices."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.errors import CaseError
from opfpy.network.model import Network, bus_rows
from opfpy.network.topology import ISOLATED
from opfpy.problems.terms import Constraint, CostTerm
from opfpy.results.result import Result

# The case fields of each extension, by the name in its toggle_ function.
EXTENSION_FIELDS = {"dcline": ("dcline", "dclinecost"), "reserves": ("reserves",), "iflims": ("if",)}
USER_FIELDS = ("A", "l", "u", "N", "Cw", "H", "fparm", "z0", "zl", "zu")


def switched_on(case: dict[str, Any]) -> set[str]:
    """The extensions whose callbacks are in the case. Any other callback that could matter is refused."""
    names = set()
    for stage, callbacks in (case.get("userfcn") or {}).items():
        for function in (callback["fcn"] for callback in callbacks if stage not in ("printpf", "savecase")):
            toggle = re.fullmatch(r"pypower\.toggle_(\w+)", getattr(function, "__module__", None) or "")
            if not toggle or toggle[1] not in EXTENSION_FIELDS:
                raise CaseError(
                    f"the {stage} callback {getattr(function, '__name__', function)} in userfcn works on "
                    "PYPOWER's own model. State it with A, l and u, or with opfpy.solve(constraints=...)"
                )
            names.add(toggle[1])
    return names


def in_service(net: Network) -> dict[str, np.ndarray]:
    """For each table, whether a row is in PYPOWER's model."""
    bus = net.bus.type != ISOLATED
    joined = bus[bus_rows(net, net.branch.from_bus)] & bus[bus_rows(net, net.branch.to_bus)]
    gen = (net.gen.status > 0) & bus[bus_rows(net, net.gen.bus)]
    return {"bus": bus, "gen": gen, "branch": (net.branch.status != 0) & joined}


def user_constraints(net: Network, case: dict[str, Any], dc: bool) -> list[Constraint]:
    """`l <= A x <= u`, a constraint for each row."""
    rows = _weighted_variables(net, case, "A", dc)
    lower, upper = _vector(case, "l", len(rows), -np.inf), _vector(case, "u", len(rows), np.inf)
    return [Constraint(terms, lower=low, upper=up) for terms, low, up in zip(rows, lower, upper, strict=True)]


def user_costs(net: Network, case: dict[str, Any], dc: bool) -> list[CostTerm]:
    """`w' H w / 2 + Cw' w` with `w = m (N x - r)`, where H is diagonal."""
    rows = _weighted_variables(net, case, "N", dc)
    if not (count := len(rows)):
        return []
    shape = (
        np.asarray(case["fparm"], float) if _is_given(case, "fparm") else np.tile([1, 0, 0, 1], (count, 1))
    )
    if shape.shape != (count, 4) or (shape[:, 0] != 1).any() or shape[:, 2].any():
        raise CaseError("fparm needs a row [1, r, 0, m] for each row of N: no squares and no dead zones")
    curvature = np.zeros(count)
    if _is_given(case, "H"):
        hessian = _sparse(case, "H")
        curvature = hessian.diagonal()
        if hessian.shape != (count, count) or hessian.nnz > np.count_nonzero(curvature):
            raise CaseError("H must be diagonal, with a row for each row of N")
    slopes = _vector(case, "Cw", count, 0.0)
    return [
        CostTerm(terms, linear=slope * scale, quadratic=bend * scale**2 / 2, target=target)
        for terms, slope, bend, (_, target, _, scale) in zip(rows, slopes, curvature, shape, strict=True)
    ]


def _weighted_variables(
    net: Network, case: dict[str, Any], name: str, dc: bool
) -> list[dict[tuple[str, int], float]]:
    """The rows of a matrix over x = (Va, Vm, Pg, Qg) in radians and p.u., as terms in public units.

    For the DC model it may also be over (Va, Pg).
    """
    if not _is_given(case, name):
        return []
    matrix, on, buses, gens = _sparse(case, name), in_service(net), net.bus.id, range(len(net.gen))
    kinds = (
        ("va", buses, np.pi / 180, on["bus"]),
        ("vm", buses, 1.0, on["bus"]),
        ("pg", gens, 1 / net.base_mva, on["gen"]),
        ("qg", gens, 1 / net.base_mva, on["gen"]),
    )
    is_short = dc and matrix.shape[1] == len(buses) + len(gens)
    columns = [
        ((kind, int(index)), unit if is_on else 0.0)
        for kind, indices, unit, service in (kinds[::2] if is_short else kinds)
        for index, is_on in zip(indices, service, strict=True)
    ]
    if matrix.shape[1] != len(columns):
        raise CaseError(
            f"{name} has {matrix.shape[1]} columns, and needs {len(columns)}, for Va, Vm, Pg and Qg: "
            "opfpy has no extra variables z"
        )
    rows = []
    for begin, end in zip(matrix.indptr, matrix.indptr[1:], strict=False):
        entries = zip(matrix.indices[begin:end], matrix.data[begin:end], strict=True)
        terms = {columns[at][0]: weight * columns[at][1] for at, weight in entries if columns[at][1]}
        rows.append(terms or _no_terms(net))
    return rows


def _no_terms(net: Network) -> dict[tuple[str, int], float]:
    """A sum that is always 0, for a row whose elements are all out of service."""
    return {("pg", int(in_service(net)["gen"].argmax())): 0.0}


def _is_given(case: dict[str, Any], name: str) -> bool:
    return case.get(name) is not None and 0 not in np.shape(case[name])


def _sparse(case: dict[str, Any], name: str) -> Any:
    from scipy.sparse import csr_matrix

    try:
        matrix = csr_matrix(case[name], dtype=float, copy=True)
    except (TypeError, ValueError):
        raise CaseError(f"{name} must be a matrix of numbers") from None
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _vector(case: dict[str, Any], name: str, count: int, default: float) -> Floats:
    values = np.ravel(case[name]).astype(float) if _is_given(case, name) else np.full(count, default)
    if len(values) != count:
        raise CaseError(f"{name} has {len(values)} entries, but its matrix has {count} rows")
    return values


def interface_constraints(net: Network, table: dict[str, Any]) -> list[Constraint]:
    """PYPOWER limits the DC flow, which is linear in the angles, and counts the branch rows from 0."""
    branch, on, members = net.branch, in_service(net)["branch"], np.asarray(table["map"]).astype(int)
    constraints = []
    for number, lower, upper in np.asarray(table["lims"], float)[:, :3]:
        terms, shifted = _no_terms(net), 0.0
        for signed in members[members[:, 0] == number, 1]:
            if not 0 < (row := abs(signed)) < len(branch):
                raise CaseError(f"interface {number:g}: {signed} is not a signed branch row other than 0")
            if not on[row]:
                continue
            mw_per_degree = np.radians(
                np.sign(signed) * net.base_mva / branch.x[row] / (branch.tap[row] or 1)
            )
            shifted += mw_per_degree * branch.shift[row]
            for bus, sign in (branch.from_bus[row], 1), (branch.to_bus[row], -1):
                terms["va", bus] = terms.get(("va", bus), 0.0) + sign * mw_per_degree
        constraints.append(Constraint(terms, lower=lower + shifted, upper=upper + shifted))
    return constraints


def interface_results(result: Result, table: dict[str, Any], first: int) -> dict[str, Any]:
    """The interfaces are the result's constraints from `first` on. Their multipliers are per p.u."""
    members, rows, base_mva = (
        np.asarray(table["map"]).astype(int),
        result.constraints,
        result.network.base_mva,
    )
    flows = np.sign(members[:, 1]) * result.branch.pf[np.abs(members[:, 1])]
    return table | {
        "P": np.array([flows[members[:, 0] == number].sum() for number, *_ in table["lims"]]),
        "mu": {"l": rows.mu_lower[first:] * base_mva, "u": rows.mu_upper[first:] * base_mva},
    }


def reserve_results(result: Result, table: dict[str, Any]) -> dict[str, Any]:
    gen, stated = result.gen, result.network.extra["reserves"]
    zones = stated["zones"] != 0
    eligible = zones.any(axis=0)
    cost = stated["cost"][eligible] if len(stated["cost"]) == len(gen) else stated["cost"]
    return table | {
        "R": gen.reserve,
        "prc": result.reserve_zones.mu_lower @ zones,
        "mu": {"l": gen.mu_reserve_min, "u": gen.mu_reserve_max, "Pmax": gen.mu_headroom},
        "totalcost": float(cost @ gen.reserve[eligible]),
    }
