"""The peer: MATPOWER's polar AC OPF in CasADi, solved by Ipopt and MUMPS. It shares no code with opfpy.

Flows are expressions, not variables, which keeps Ipopt's linear systems as small as they can be. It starts
from voltages that follow the taps and shifts: from flat ones it did not solve 6470_rte in 250 iterations.
"""

import time
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from pypower import idx_brch as br
from pypower import idx_bus as bu
from pypower import idx_gen as ge
from scipy import sparse
from scipy.sparse.linalg import spsolve


class Answer(NamedTuple):
    success: bool
    objective: float
    iterations: int
    seconds: float  # in Ipopt and MUMPS alone: without building the model or evaluating its functions


class IpoptOPF:
    """For a case dict with polynomial costs of one degree, such as PGLib's. `options` are Ipopt's.

    With several `scales` of the load it is one problem of as many hours, between which each output may move
    by `ramp` times its PMAX.
    """

    def __init__(
        self, ppc: dict[str, Any], tol: float = 1e-6, scales: Any = (1.0,), ramp: float = 1.0, **options: Any
    ) -> None:
        ppc = _hours_as_islands(ppc, scales)
        base = ppc["baseMVA"]
        bus = ppc["bus"][ppc["bus"][:, bu.BUS_TYPE] != bu.NONE]
        running = ppc["gen"][:, ge.GEN_STATUS] > 0
        gen, cost = ppc["gen"][running], ppc["gencost"][running, 4:]
        branch = ppc["branch"][ppc["branch"][:, br.BR_STATUS] != 0]
        at_gen, at_from, at_to = (
            _incidence(bus, numbers)
            for numbers in (gen[:, ge.GEN_BUS], branch[:, br.F_BUS], branch[:, br.T_BUS])
        )
        x = ca.MX.sym("x", 2 * len(bus) + 2 * len(gen))
        va, vm, pg, qg = ca.vertsplit(x, np.cumsum([0, len(bus), len(bus), len(gen), len(gen)]).tolist())
        angle = (at_from - at_to).T @ va
        pf, qf, pt, qt = _flows(branch, angle, at_from.T @ vm, at_to.T @ vm)
        pd, qd, gs, bs = map(ca.DM, bus[:, [bu.PD, bu.QD, bu.GS, bu.BS]].T / base)
        limited = np.flatnonzero(branch[:, br.RATE_A]).tolist()
        rating = branch[limited, br.RATE_A] / base
        rows = [
            (at_from @ pf + at_to @ pt + gs * vm**2 + pd - at_gen @ pg, 0, 0),
            (at_from @ qf + at_to @ qt - bs * vm**2 + qd - at_gen @ qg, 0, 0),
            ((pf**2 + qf**2)[limited], -np.inf, rating**2),
            ((pt**2 + qt**2)[limited], -np.inf, rating**2),
            (angle, *np.radians(branch[:, [br.ANGMIN, br.ANGMAX]].T)),
        ]
        if len(scales) > 1:  # a row only where the range is wider than the ramp
            each, reach = len(gen) // len(scales), ramp * np.abs(gen[:, ge.PMAX])
            later = each + np.flatnonzero((gen[:, ge.PMAX] - gen[:, ge.PMIN] > reach)[each:])
            moves = pg[later.tolist()] - pg[(later - each).tolist()]
            rows.append((moves, -reach[later] / base, reach[later] / base))
        dollars = ca.MX.zeros(len(gen))
        for coefficient in cost.T:
            dollars = dollars * base * pg + ca.DM(coefficient)

        swing = np.where(bus[:, bu.BUS_TYPE] == bu.REF, 0, np.inf)
        lower = np.concatenate([-swing, bus[:, bu.VMIN], *gen[:, [ge.PMIN, ge.QMIN]].T / base])
        upper = np.concatenate([swing, bus[:, bu.VMAX], *gen[:, [ge.PMAX, ge.QMAX]].T / base])
        outputs = (lower[2 * len(bus) :] + upper[2 * len(bus) :]) / 2
        self._inputs = {
            "x0": np.concatenate([*_idle_voltages(bus, branch, (at_from - at_to).sparse()), outputs]),
            "lbx": lower,
            "ubx": upper,
            "lbg": np.concatenate([np.broadcast_to(low, row.numel()) for row, low, _ in rows]),
            "ubg": np.concatenate([np.broadcast_to(high, row.numel()) for row, _, high in rows]),
        }
        problem = {"x": x, "f": ca.sum1(dollars), "g": ca.vertcat(*(row for row, _, _ in rows))}
        options |= {"tol": tol, "max_iter": 300, "print_level": 0, "sb": "yes"}
        self._solver = ca.nlpsol(
            "opf", "ipopt", problem, {"ipopt": options, "print_time": False, "record_time": True}
        )

    def solve(self) -> Answer:
        began = time.perf_counter()
        solution = self._solver(**self._inputs)
        seconds, stats = time.perf_counter() - began, self._solver.stats()
        evaluating = sum(value for name, value in stats.items() if name.startswith("t_wall_nlp_"))
        return Answer(stats["success"], float(solution["f"]), stats["iter_count"], seconds - evaluating)


def _hours_as_islands(ppc: dict[str, Any], scales: Any) -> dict[str, Any]:
    tables = {name: np.tile(ppc[name], (len(scales), 1)) for name in ("bus", "gen", "branch", "gencost")}
    offsets = np.arange(len(scales)) * (ppc["bus"][:, bu.BUS_I].max() + 1)
    for name, columns in ("bus", [bu.BUS_I]), ("gen", [ge.GEN_BUS]), ("branch", [br.F_BUS, br.T_BUS]):
        tables[name][:, columns] += offsets.repeat(len(ppc[name]))[:, None]
    tables["bus"][:, [bu.PD, bu.QD]] *= np.repeat(scales, len(ppc["bus"]))[:, None]
    return ppc | tables


class PounceOPF(IpoptOPF):
    """The same model and start for POUNCE, a port of Ipopt to Rust. CasADi evaluates the functions."""

    def solve(self) -> Answer:
        import pounce

        callbacks, given = _Callbacks(self._solver), self._inputs
        limits = (np.array(given[name]) for name in ("lbx", "ubx", "lbg", "ubg"))
        problem = pounce.Problem(len(given["x0"]), len(given["lbg"]), callbacks, *limits)
        for name, value in {"tol": 1e-6, "max_iter": 300, "print_level": 0}.items():
            problem.add_option(name, value)
        began = time.perf_counter()
        _, info = problem.solve(given["x0"])
        seconds = time.perf_counter() - began - callbacks.seconds
        return Answer(info["status"] == 0, info["obj_val"], info["iter_count"], seconds)


class _Callbacks:
    """In the form that cyipopt's interface takes, and timed."""

    def __init__(self, solver: ca.Function) -> None:
        self._solver, self.seconds = solver, 0.0

    def _call(self, name: str, x: np.ndarray, *more: Any) -> np.ndarray:
        began = time.perf_counter()
        values = np.array(self._solver.get_function(name).call([x, [], *more])[-1].nonzeros())
        self.seconds += time.perf_counter() - began
        return values

    def objective(self, x: np.ndarray) -> float:
        return self._call("nlp_f", x)[0]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._call("nlp_grad_f", x)

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._call("nlp_g", x)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._call("nlp_jac_g", x)

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, scale: float) -> np.ndarray:
        return self._call("nlp_hess_l", x, scale, multipliers)

    def jacobianstructure(self) -> tuple[np.ndarray, ...]:
        return tuple(map(np.array, self._solver.get_function("nlp_jac_g").sparsity_out(1).get_triplet()))

    def hessianstructure(self) -> tuple[np.ndarray, ...]:
        """CasADi gives the upper triangle."""
        return tuple(
            map(np.array, self._solver.get_function("nlp_hess_l").sparsity_out(0).get_triplet()[::-1])
        )


def _incidence(bus: np.ndarray, numbers: np.ndarray) -> ca.DM:
    """Buses × elements, with a one where an element is connected."""
    row_of = {number: row for row, number in enumerate(bus[:, bu.BUS_I])}
    entries = [row_of[number] for number in numbers], np.arange(len(numbers))
    return ca.DM(sparse.csc_matrix((np.ones(len(numbers)), entries), (len(bus), len(numbers))))


def _ratios(branch: np.ndarray) -> np.ndarray:
    return np.where(branch[:, br.TAP] == 0, 1, branch[:, br.TAP])


def _idle_voltages(bus: np.ndarray, branch: np.ndarray, across: Any) -> tuple[np.ndarray, np.ndarray]:
    """Angles and magnitudes under which little flows, by least squares."""
    weighted = across @ sparse.diags(1 / np.hypot(branch[:, br.BR_R], branch[:, br.BR_X]))
    laplacian, middle = weighted @ across.T, np.log((bus[:, bu.VMIN] + bus[:, bu.VMAX]) / 2)
    grounded = laplacian + sparse.diags(1.0 * (bus[:, bu.BUS_TYPE] == bu.REF))
    angle = spsolve(grounded.tocsc(), weighted @ np.radians(branch[:, br.SHIFT]))
    log = spsolve((laplacian + sparse.eye(len(bus))).tocsc(), weighted @ np.log(_ratios(branch)) + middle)
    return angle, np.exp(log).clip(bus[:, bu.VMIN], bus[:, bu.VMAX])


def _flows(branch: np.ndarray, angle: ca.MX, vf: ca.MX, vt: ca.MX) -> tuple[ca.MX, ...]:
    series = 1 / (branch[:, br.BR_R] + 1j * branch[:, br.BR_X])
    g, b, b_end = ca.DM(series.real), ca.DM(series.imag), ca.DM(series.imag + branch[:, br.BR_B] / 2)
    vf = vf / ca.DM(_ratios(branch))
    angle = angle - ca.DM(np.radians(branch[:, br.SHIFT]))
    cos, sin = vf * vt * ca.cos(angle), vf * vt * ca.sin(angle)
    return (
        g * vf**2 - g * cos - b * sin,
        -b_end * vf**2 + b * cos - g * sin,
        g * vt**2 - g * cos + b * sin,
        -b_end * vt**2 + b * cos + g * sin,
    )
