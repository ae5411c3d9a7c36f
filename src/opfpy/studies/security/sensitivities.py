"""How a limited quantity after an outage depends on the variables of the base state.

Let x be the base state's voltages, and y = ρ x, bus by bus, those after the outage. With λ from one solve
with the transposed Jacobian there, the quantity h has the same gradient in x as

    h(ρ x) + λ · (S(x) - S'(ρ x) - the outputs that do not follow their base value),

where S and S' are the buses' injections before and after the outage, and ρ stays fixed. Every part of this
is a term that the OPF can state. Most of S - S' is the flow of the lost branch, so that flow, h and the
weightiest outputs make a sparse row. The rest is small but touches the whole grid. It goes into the
objective, times the row's last multiplier, so that a fixed point of the rounds meets the true conditions of
optimality.
A few rows can afford to be dense, and get their rest themselves.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from opfcore.arrays import Floats, Mask, as_indices
from opfcore.screening.layout import BRANCH, DEAD_BUS, LANES, SHUNT, SOURCE
from opfcore.screening.outage_solver import OutageSolver
from opfpy.studies.security.assessment import Assessment, State

_OUTPUTS_A_ROW = 30  # beside those that are lost; each makes the factor denser
_LEAST_WEIGHT = 0.02  # of an output in a row, as a share of the row's largest λ
_UNLIMITED = 1e4  # p.u., as in powerflow.schedule


class Terms(NamedTuple):
    """Each belongs to one probe."""

    probe: np.ndarray
    element: np.ndarray
    weight: Floats


@dataclass
class Linearisation:
    """The outputs are each generator's P, and then the Q of each bus that has sources."""

    branches: Terms  # see Grid.term_weights
    angles: Terms
    magnitudes: Terms
    outputs: Terms
    susceptances: Terms  # by bus, should its shunt be a variable
    # The rest of the gradients, summed: a weight for each element.
    branch_rest: Floats
    magnitude_rest: Floats
    output_rest: Floats
    susceptance_rest: Floats


class Probes(NamedTuple):
    """Entries of an assessment to linearise."""

    key: np.ndarray
    regime: np.ndarray  # which of the sets of states it is made from
    multiplier: Floats
    is_across: Mask  # in place of a flow's size, its part at right angles to its present direction
    is_whole: Mask  # its row gets the rest too


def linearise(
    assessment: Assessment, probes: Probes, states: list[dict[int, State]], plateau: float
) -> Linearisation:
    """Of each probe's excess.

    A generator that stops at PMIN or PMAX after an outage does not pass on a change of its base output, but
    only until the change brings it off that limit. Where less than `plateau` p.u. does so, it is taken to
    pass it on. If `plateau` is infinite, so is one at a reactive limit, whose set-point would else not count.
    """
    grid = _Grid(assessment, plateau)
    lane = probes.key // assessment.sides * len(states) + probes.regime
    order = np.argsort(lane, kind="stable")
    lanes, starts, counts = np.unique(lane[order], return_index=True, return_counts=True)
    positions, regimes = np.divmod(lanes, len(states))

    def work(solver: OutageSolver, chosen: np.ndarray) -> Linearisation:
        own = np.concatenate([order[starts[k] : starts[k] + counts[k]] for k in chosen])
        solved = [states[regimes[k]][int(positions[k])] for k in chosen]
        return _Batch(grid, positions[chosen], solved, counts[chosen], own, probes).linearise(solver)

    terms: list[list[Terms]] = [
        [Terms(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(shape))]
        for shape in ((0, 4), 0, 0, 0, 0)
    ]
    rest = [
        np.zeros(shape) for shape in ((len(grid.from_bus), 4), grid.buses, len(grid.output_bus), grid.buses)
    ]
    for part in assessment.in_batches(
        work, np.argsort(counts, kind="stable")
    ):  # lanes with like work together
        fields = list(vars(part).values())
        for collected, found in zip(terms, fields, strict=False):
            collected.append(found)
        for total, found in zip(rest, fields[len(terms) :], strict=True):
            total += found
    return Linearisation(*map(_joined, terms), *rest)


def _joined(parts: list[Terms]) -> Any:
    return Terms(*map(np.concatenate, zip(*parts, strict=True)))


class _Grid:
    """What all outages share."""

    def __init__(self, assessment: Assessment, plateau: float) -> None:
        analysis = assessment.analysis
        self.point, self.outages = analysis.point, analysis.outages
        self.sides, self.plateau = assessment.sides, plateau
        point = self.point
        self.from_bus, self.to_bus, self.buses, self.spans = (
            point.from_bus,
            point.to_bus,
            len(point.island),
            point.spans(),
        )
        self.inner = analysis.flow.program.grid.admittance.view(complex)  # behind the tap
        self.magnitude = point.voltage[:, 1]
        self.voltage = self.magnitude * np.exp(1j * point.voltage[:, 0])
        self.stations, self.station_of = np.unique(point.source_bus, return_inverse=True)
        self.output_bus = np.append(point.source_bus[: point.gens], self.stations)
        self.output_part = np.repeat([0, 1], [point.gens, len(self.stations)])
        self.q_range = np.diff(point.limits[:, 2:].clip(-_UNLIMITED, _UNLIMITED))[:, 0].clip(1e-12)


def _coefficients(admittance: np.ndarray, at_from: Any, at_to: Any) -> tuple[Floats, Floats, np.ndarray]:
    """A, B and C, such that Re(at_from Sf + at_to St) = A |Vf|² + B |Vt|² + Re(C Vf Vt*)."""
    yff, yft, ytf, ytt = admittance.T
    return (at_from * yff).real, (at_to * ytt).real, at_from * yft + np.conj(at_to * ytf)


def _weights(of_from: Floats, of_to: Floats, across: np.ndarray) -> Floats:
    return np.stack([of_from, of_to, across.real, -across.imag], axis=-1)


class _Batch:
    """The probes of some outages, which are called its lanes."""

    def __init__(
        self, grid: _Grid, positions: np.ndarray, states: list[State], counts: np.ndarray, own: np.ndarray,
        probes: Probes,
    ) -> None:  # fmt: skip
        self.grid, self.positions, self.own = grid, positions, own
        self.start, self.lane = (
            as_indices(np.append(0, np.cumsum(counts))),
            np.repeat(np.arange(len(counts)), counts),
        )
        self.losses = [grid.outages.losses[position] for position in positions]
        self.voltage, self.is_free, self.level, _ = map(np.array, zip(*states, strict=True))
        self.is_whole = probes.is_whole[own]
        self.changes = grid.outages.changes.take(positions)
        self.ratio = self.voltage / grid.voltage
        self.quantity, is_upper = np.divmod(probes.key[own] % grid.sides, 2)
        self.sign, self.multiplier, self.is_across = (
            2.0 * is_upper - 1,
            probes.multiplier[own],
            probes.is_across[own],
        )
        self.running = np.ones((len(positions), len(grid.point.source_bus)), dtype=bool)
        self.running[self._lost(SOURCE)] = False
        # First the gradient of each probe by angle and log magnitude, then its λ.
        self.adjoint = np.zeros((len(own), grid.buses, 2), dtype=np.float32)
        self.direct = np.zeros((len(own), len(grid.output_bus)), dtype=np.float32)
        self.terms: dict[str, list[Terms]] = {
            "branches": [],
            "angles": [],
            "magnitudes": [],
            "susceptances": [],
        }

    def linearise(self, solver: OutageSolver) -> Linearisation:
        self._probe_voltages()
        self._probe_flows()
        self._probe_interfaces()
        self._probe_outputs()
        self.adjoint *= self.is_free[self.lane]
        self._probe_supplies()
        is_stuck = self._respond(self._solve(solver))
        self._add_lost_elements()
        outputs, output_rest = self._split_outputs(is_stuck)
        branch_rest, magnitude_rest, susceptance_rest = self._split_rest()
        branches, angles, magnitudes, susceptances = map(_joined, self.terms.values())
        return Linearisation(
            branches, angles, magnitudes, outputs, susceptances,
            branch_rest, magnitude_rest, output_rest, susceptance_rest,
        )  # fmt: skip

    def _lost(self, kind: int) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of an outage and an element of this kind that it takes."""
        is_kind = self.changes.pairs[:, 0] == kind
        lanes = np.repeat(np.arange(len(self.positions)), np.diff(self.changes.start))
        return lanes[is_kind], self.changes.pairs[is_kind, 1]

    def _for_each_probe(self, lanes: np.ndarray, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of an outage and an element, as pairs of each of its probes and that element."""
        counts = np.diff(self.start)[lanes]
        probes = np.arange(counts.sum()) + np.repeat(self.start[lanes] - np.cumsum(counts) + counts, counts)
        return probes, elements.repeat(counts)

    def _of(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """The probes of one kind of quantity, and their elements."""
        span = self.grid.spans[kind]
        probes = np.flatnonzero((self.quantity >= span.start) & (self.quantity < span.stop))
        return probes, self.quantity[probes] - span.start

    def _add(self, kind: str, probes: np.ndarray, elements: np.ndarray, weights: Floats) -> None:
        self.terms[kind].append(Terms(self.own[probes], elements, weights))

    def _add_magnitudes(self, probes: np.ndarray, buses: np.ndarray, weights: Floats) -> None:
        lanes = self.lane[probes]
        self.adjoint[probes, buses, 1] += weights * np.abs(self.voltage[lanes, buses])
        self._add("magnitudes", probes, buses, weights * np.abs(self.ratio[lanes, buses]))

    def _add_flows(self, probes: np.ndarray, branches: np.ndarray, at_from: Any, at_to: Any) -> None:
        grid, lanes = self.grid, self.lane[probes]
        first, second = grid.from_bus[branches], grid.to_bus[branches]
        a, b, c = _coefficients(grid.point.admittance[branches], at_from, at_to)
        one, other = self.voltage[lanes, first], self.voltage[lanes, second]
        across = c * one * other.conj()
        by_first = np.column_stack([-across.imag, across.real + 2 * a * np.abs(one) ** 2])
        by_second = np.column_stack([across.imag, across.real + 2 * b * np.abs(other) ** 2])
        np.add.at(self.adjoint, (probes, first), by_first)
        np.add.at(self.adjoint, (probes, second), by_second)
        a, b, c = _coefficients(grid.inner[branches], at_from, at_to)
        one, other = self.ratio[lanes, first], self.ratio[lanes, second]
        weights = _weights(a * np.abs(one) ** 2, b * np.abs(other) ** 2, c * one * other.conj())
        self._add("branches", probes, branches, weights)

    def _probe_voltages(self) -> None:
        probes, buses = self._of("vm")
        self._add_magnitudes(probes, buses, self.sign[probes])
        probes, branches = self._of("angle")
        for end, sign in (self.grid.from_bus, 1), (self.grid.to_bus, -1):
            self.adjoint[probes, end[branches], 0] += sign * self.sign[probes]
            self._add("angles", probes, end[branches], sign * self.sign[probes])

    def _probe_flows(self) -> None:
        grid, kind = self.grid, self.grid.point.flow_kind
        for name, near, far, columns in (
            ("flow_from", grid.from_bus, grid.to_bus, [0, 1]),
            ("flow_to", grid.to_bus, grid.from_bus, [3, 2]),
        ):
            probes, branches = self._of(name)
            own, other = (self.voltage[self.lane[probes], end[branches]] for end in (near, far))
            y_own, y_across = grid.point.admittance[branches][:, columns].T
            flow = own * (y_own * own.conj() + y_across * other.conj())
            direction = np.exp(-1j * np.angle(flow.real if kind == "P" else flow))
            direction = np.where(self.is_across[probes], 1j * direction, direction)
            if kind == "I":
                direction /= np.abs(own)
                self._add_magnitudes(probes, near[branches], -(direction * flow).real / np.abs(own))
            self._add_flows(probes, branches, *((direction, 0) if name == "flow_from" else (0, direction)))

    def _probe_interfaces(self) -> None:
        point = self.grid.point
        for probe, interface in zip(*self._of("interface"), strict=True):
            members = np.arange(*point.interface_start[interface : interface + 2])
            members = members[
                ~np.isin(point.interface_branch[members], self.losses[self.lane[probe]].branches)
            ]
            signs = self.sign[probe] * point.interface_sign[members]
            self._add_flows(np.full(len(members), probe), point.interface_branch[members], signs, 0)

    def _probe_outputs(self) -> None:
        """The part of a generator's limit that is in its own P."""
        point = self.grid.point
        for kind, column in ("capability_lower", 1), ("capability_upper", 3):
            probes, gens = self._of(kind)
            self.direct[probes, gens] = -self.sign[probes] * point.curves[gens, column]

    def _probe_supplies(self) -> None:
        """What the sources of a bus give to hold its angle or its voltage, each its share."""
        grid, point = self.grid, self.grid.point
        p_range = np.diff(point.limits[:, :2].clip(-_UNLIMITED, _UNLIMITED))[:, 0].clip(1e-12)
        for kind in "p", "q", "capability_lower", "capability_upper":
            probes, sources = self._of(kind)
            if len(probes):
                part, lanes, buses = int(kind != "p"), self.lane[probes], point.source_bus[sources]
                ranges = grid.q_range if part else p_range * (np.arange(len(p_range)) < point.gens)
                totals = np.array([np.bincount(grid.station_of, ranges * own) for own in self.running])
                share = ranges[sources] / totals[lanes, grid.station_of[sources]].clip(1e-12)
                if not part and point.participation is not None:  # the first takes what is left
                    share[:] = 1
                self.adjoint[probes, buses, part] = (
                    -self.sign[probes] * share * ~self.is_free[lanes, buses, part]
                )

    def _solve(self, solver: OutageSolver) -> np.ndarray:
        """Turn gradients into λ. Returns what the slack is spared by an injection, if there is sharing."""
        point = self.grid.point
        spared = np.zeros((len(self.positions), self.grid.buses, 2), dtype=np.float32)
        lanes, slacks = np.nonzero(~self.is_free[:, point.source_bus, 0] & self.running)
        spared[lanes, point.source_bus[slacks], 0] = 1
        for first in range(0, len(self.positions), LANES):
            own, start = slice(first, first + LANES), self.start[first : first + LANES + 1]
            solver.factor(
                self.changes.take(np.arange(len(spared))[own]), self.voltage[own], self.is_free[own]
            )
            solver.adjoints(start - start[0], self.adjoint[start[0] : start[-1]])
            if point.participation is not None:
                solver.adjoints(np.arange(len(start), dtype=np.int32), spared[own])
        return spared

    def _respond(self, spared: np.ndarray) -> Mask:
        """Let λ count the generators' response. Returns lanes × outputs: which do not follow the base."""
        grid, point, gens = self.grid, self.grid.point, self.grid.point.gens
        bus, running = point.source_bus[:gens], self.running[:, :gens]
        is_slack = ~self.is_free[:, bus, 0] & running
        q_stuck = (
            ~self.is_free[:, grid.stations, 1] | self._lost_outputs()[:, gens:] | (grid.plateau < np.inf)
        )
        if point.participation is None:
            return np.hstack([~running | is_slack, q_stuck])
        factor, island = point.participation[:gens] * running, point.island[bus]
        asked, (planned, pmin, pmax) = (
            factor * self.level[:, island],
            (point.output[:gens, 0], *point.limits[:gens, :2].T),
        )
        beyond = np.abs(asked) - np.where(self.level[:, island] >= 0, pmax - planned, planned - pmin).clip(0)
        moving = factor * (beyond < 0)
        is_spent = np.ones_like(running)
        for each in np.unique(island[moving.any(axis=0)]):  # the moving generators take over from the slack
            weights = moving * (island == each)
            slope = (spared[:, bus, 0] * weights).sum(axis=1)
            is_spent[:, island == each] = slope[:, None] == 0
            share = (self.adjoint[:, bus, 0] * weights[self.lane]).sum(axis=1) / np.where(slope, slope, 1)[
                self.lane
            ]
            own = spared * (point.island == each)[:, None]
            self.adjoint -= share.astype(np.float32)[:, None, None] * own[self.lane]
        p_stuck = (
            ~running | (factor > 0) & (beyond >= np.where(is_spent, 0, grid.plateau)) | is_slack & is_spent
        )
        return np.hstack([p_stuck, q_stuck])

    def _lost_outputs(self) -> Mask:
        gens = self.grid.point.gens
        is_lost = np.zeros((len(self.positions), len(self.grid.output_bus)), dtype=bool)
        lanes, lost = np.nonzero(~self.running)
        is_lost[lanes, lost] = is_lost[lanes, gens + self.grid.station_of[lost]] = True
        return is_lost

    def _add_lost_elements(self) -> None:
        grid, (lanes, lost) = self.grid, self._lost(BRANCH)
        is_alive = np.ones(self.voltage.shape, dtype=bool)
        is_alive[self._lost(DEAD_BUS)] = False
        has_live_end = is_alive[lanes, grid.from_bus[lost]] | is_alive[lanes, grid.to_bus[lost]]
        probes, branches = self._for_each_probe(lanes[has_live_end], lost[has_live_end])
        at_shunts, buses = self._for_each_probe(*self._lost(SHUNT))
        at_from, at_to = (
            _conjugate(self.adjoint[probes, end[branches]]) for end in (grid.from_bus, grid.to_bus)
        )
        self._add(
            "branches", probes, branches, _weights(*_coefficients(grid.inner[branches], at_from, at_to))
        )
        adjoint, magnitude = self.adjoint[at_shunts, buses], grid.magnitude[buses]
        self._add(
            "magnitudes", at_shunts, buses, 2 * magnitude * (adjoint * grid.point.load[buses, 3]).sum(axis=1)
        )
        self._add("susceptances", at_shunts, buses, -adjoint[:, 1] * magnitude**2)

    def _split_outputs(self, is_stuck: Mask) -> tuple[Terms, Floats]:
        """The outputs that are lost or weigh most, and the rest."""
        grid = self.grid
        at_outputs = self.adjoint[:, grid.output_bus, grid.output_part]
        weights = self.direct - at_outputs * is_stuck[self.lane]
        size = np.abs(weights)
        least = _LEAST_WEIGHT * np.abs(self.adjoint).max(axis=(1, 2))
        if size.shape[1] > _OUTPUTS_A_ROW:
            least = np.maximum(least, np.partition(size, -_OUTPUTS_A_ROW, axis=1)[:, -_OUTPUTS_A_ROW])
        in_row = (size > 0) & (
            (size >= np.where(self.is_whole, 0, least)[:, None]) | self._lost_outputs()[self.lane]
        )
        probes, outputs = np.nonzero(in_row)
        return Terms(self.own[probes], outputs, weights[in_row].astype(float)), self.multiplier @ (
            weights * ~in_row
        )

    def _split_rest(self) -> list[Floats]:
        """Give whole rows their rest, and sum that of the others with their multipliers."""
        whole = np.flatnonzero(self.is_whole)
        if len(whole):
            rest = self._rest(self.adjoint[whole], self.lane[whole], summed=False)
            for kind, weights in zip(("branches", "magnitudes", "susceptances"), rest, strict=True):
                probes, elements = np.nonzero(weights.any(axis=2) if kind == "branches" else weights)
                self._add(kind, whole[probes], elements, weights[probes, elements])
        priced = np.flatnonzero(self.multiplier * ~self.is_whole)
        lanes, which = np.unique(self.lane[priced], return_inverse=True)
        shares = np.zeros((len(lanes), len(priced)), dtype=np.float32)
        shares[which, np.arange(len(priced))] = self.multiplier[priced]
        return self._rest(np.tensordot(shares, self.adjoint[priced], 1), lanes, summed=True)

    def _rest(self, adjoint: np.ndarray, lanes: np.ndarray, summed: bool) -> list[Floats]:
        """λ · (S(x) - S'(ρ x)) of all that is not lost: the weights of branches, magnitudes and shunts."""
        grid, load, ratio = self.grid, self.grid.point.load, self.ratio[lanes]
        at_bus, size = adjoint.astype(float).view(complex)[..., 0].conj(), np.abs(ratio)
        change = 1 - size**2
        has_branch = np.ones((len(self.positions), len(grid.inner)), dtype=bool)
        has_shunt = np.ones((len(self.positions), grid.buses), dtype=bool)
        has_branch[self._lost(BRANCH)] = has_shunt[self._lost(SHUNT)] = False
        at_from, at_to = (
            at_bus.take(end, axis=1) * has_branch[lanes] for end in (grid.from_bus, grid.to_bus)
        )
        turn = 1 - ratio.take(grid.from_bus, axis=1) * ratio.conj().take(grid.to_bus, axis=1)

        def total(values: np.ndarray) -> np.ndarray:
            return values.sum(axis=0) if summed else values

        yff, yft, ytf, ytt = grid.inner.T
        branches = _weights(
            (yff * total(at_from * change.take(grid.from_bus, axis=1))).real,
            (ytt * total(at_to * change.take(grid.to_bus, axis=1))).real,
            yft * total(at_from * turn) + ytf.conj() * total(at_to.conj() * turn),
        )
        current, impedance, shunt = (
            total(at_bus * each) for each in (1 - size, change, change * has_shunt[lanes])
        )
        _, of_current, of_impedance, of_shunt = load.view(complex)[..., 0].T
        magnitudes = of_current * current + 2 * grid.magnitude * (of_impedance * impedance + of_shunt * shunt)
        return [branches, magnitudes.real, shunt.imag * grid.magnitude**2]


def _conjugate(pairs: np.ndarray) -> np.ndarray:
    """The number whose product with a complex power has the real part λp P + λq Q."""
    return pairs[:, 0].astype(float) - 1j * pairs[:, 1].astype(float)
