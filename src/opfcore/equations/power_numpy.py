"""The power equations in NumPy. power.pyx has the derivation."""

from typing import Any

import numpy as np

from opfcore.arrays import Floats, Indices, Mask
from opfcore.equations.grid import NONE, Grid

_DELTA, _LN_F, _LN_T, _TAU = range(4)
_LOG_SLOPE = np.array([[0.0, 2, 0, 2], [0, 0, 2, 0]])  # of ln V² at the from and at the to bus


class PowerEquations:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._buses = len(grid.shunt)
        self._ends = np.array([grid.from_bus, grid.to_bus], dtype=np.intp)
        self._turn = np.exp(-1j * grid.shift) / grid.ratio
        self._shunt = grid.shunt.view(complex)[:, 0].copy()
        self._all_limited = _as_slice(grid.limited, len(grid.ratio))
        has_tap = grid.inner_variable != NONE
        self._taps, self._ratio_rows = grid.controlled[has_tap], grid.ratio_row[has_tap]
        self._is_tapped = np.zeros(len(grid.ratio), dtype=bool)
        self._is_tapped[self._taps] = True
        self._limit_rows = slice(grid.first_limit_row, grid.first_limit_row + 2 * len(grid.limited))
        self._reactive = float(grid.limit_kind != "P")

        self.skip(None)

    def skip(self, idle: Mask | None) -> None:
        limited = self._grid.limited
        is_idle = (
            np.zeros(len(limited), dtype=bool)
            if idle is None
            else idle[self._limit_rows].reshape(-1, 2).all(1)
        )
        self._live = _as_slice(np.flatnonzero(~is_idle), len(limited))  # of the limits
        self._limited = _as_slice(limited[self._live], len(self._grid.ratio))  # their branches

    def evaluate(self, x: Floats, c: Floats) -> None:
        grid, first, second = self._grid, x[: 2 * self._buses : 2], x[1 : 2 * self._buses : 2]
        voltage = second + 1j * first if grid.rectangular else second * np.exp(1j * first)
        self._square = voltage.real**2 + voltage.imag**2
        self._set_controls(x)
        c[self._ratio_rows] += self._ratio[self._taps]
        self._alpha = voltage.real / self._square if grid.rectangular else 1 / second
        self._beta = voltage.imag / self._square
        self._squares = self._square[self._ends]
        self._own_volts = np.array(
            [self._squares[0] * (self._turn.real**2 + self._turn.imag**2), self._squares[1]]
        )
        self._product = voltage[self._ends[0]] * self._turn * voltage[self._ends[1]].conj()
        y = grid.admittance.view(complex).T
        self._own = y[::3] * self._own_volts
        self._across = np.array([y[1] * self._product, y[2] * self._product.conj()])
        self._flow = self._own + self._across

        drawn = self._shunt * self._square
        c[: 2 * self._buses : 2] += drawn.real + self._at_buses(self._flow.real)
        c[1 : 2 * self._buses : 2] += drawn.imag + self._at_buses(self._flow.imag)
        c[self._limit_rows] += self._evaluate_limits().T.ravel()
        if len(grid.term_branch):
            c += np.bincount(grid.term_row, sum(self._term_parts()[:3]), len(c))
        if len(grid.voltage_bus):
            at, weights = voltage[grid.voltage_bus], grid.voltage_weights
            c += np.bincount(
                grid.voltage_row, weights[:, 0] * np.angle(at) + weights[:, 1] * np.abs(at), len(c)
            )
            c[grid.wrapped_row] -= (
                2 * np.pi * np.rint((c[grid.wrapped_row] - grid.wrapped_centre) / (2 * np.pi))
            )

    def flows(self) -> Floats:
        return np.ascontiguousarray(self._flow.T).view(float)

    def _set_controls(self, x: Floats) -> None:
        grid = self._grid
        has_tap, has_shift = grid.inner_variable != NONE, grid.shift_variable != NONE
        self._ratio, inner = grid.ratio.copy(), np.where(has_tap, x[grid.inner_variable], 1)
        self._ratio[self._taps] = np.sqrt(self._square[grid.from_bus[self._taps]]) / inner[has_tap]
        shift = np.where(has_shift, x[grid.shift_variable], grid.shift[grid.controlled])
        self._turn[grid.controlled] = np.exp(-1j * shift) / self._ratio[grid.controlled]
        self._per_ratio, self._per_shift = -1.0 * has_tap / inner, has_shift * 1.0
        self._shunt.imag[grid.switched_bus] = grid.shunt[grid.switched_bus, 1] - x[grid.switched_variable]

    def _squared_flows(self, branches: Indices | slice) -> tuple[Floats, Any]:
        """What the ratings limit, squared, and its factor 1/V² if that is a current."""
        flow = self._flow[:, branches]
        per_volt = 1 / self._squares[:, branches] if self._grid.limit_kind == "I" else 1.0
        return (flow.real**2 + self._reactive * flow.imag**2) * per_volt, per_volt

    def _evaluate_limits(self) -> Floats:
        squared, rating = self._squared_flows(self._all_limited)[0], self._grid.rating
        return (squared - rating**2) / (np.maximum(np.sqrt(squared), rating) + rating)

    def _load_live_limits(self) -> None:
        self._squared, self._per_volt = self._squared_flows(self._limited)
        reach = np.maximum(np.sqrt(self._squared), rating := self._grid.rating[self._live])
        self._slope, self._bend = 0.5 / reach, (reach > rating) * -0.25 / (reach * reach * reach)

    def _by_from_bus(self, branch: Indices | slice, by_a: Floats, by_tau: Floats | float = 0.0) -> Floats:
        return np.where(self._is_tapped[branch], by_tau, by_a) if len(self._taps) else by_a

    def _at_buses(self, at_ends: Floats) -> Floats:
        return np.bincount(self._ends.ravel(), at_ends.ravel(), self._buses).astype(float, copy=False)

    def _term_parts(self) -> Floats:
        k, branch = self._grid.term_weights.T, self._grid.term_branch
        across = (k[2] - 1j * k[3]) * self._product[branch]
        return np.array([*(k[:2] * self._own_volts[:, branch]), across.real, -across.imag])

    def _flow_gradients(self) -> tuple[Floats, Floats]:
        """Of P and of Q: (δ, a, b) × end × branch."""
        (across_f, across_t), (both_f, both_t) = self._across, self._flow + self._own
        gradient = np.array([[1j * across_f, -1j * across_t], [both_f, across_t], [across_f, both_t]])
        return gradient.real, gradient.imag

    def _limit_gradient(self, dp: Floats, dq: Floats) -> Floats:
        """Of the squared flow: (δ, a, b, τ) × end × live limit."""
        self._load_live_limits()
        flow = 2 * self._per_volt * self._flow[:, self._limited]
        gradient = np.zeros((4, *flow.shape))
        gradient[:3] = (
            flow.real * dp[..., self._limited] + self._reactive * flow.imag * dq[..., self._limited]
        )
        if self._grid.limit_kind == "I":
            gradient -= self._squared * _LOG_SLOPE.T[..., None]
        return gradient

    def _chain(self, bus: Indices | slice, angle: Floats, log: Floats) -> list[Floats]:
        alpha = self._alpha[bus]
        if not self._grid.rectangular:
            return [angle, log * alpha]
        beta = self._beta[bus]
        return [angle * alpha + log * beta, log * alpha - angle * beta]

    def _chain_branch(self, branch: Indices | slice, g: Floats) -> list[Floats]:
        first, second = self._ends[:, branch]
        by_from_bus = self._by_from_bus(branch, g[_LN_F], *g[_TAU:])
        return self._chain(first, g[_DELTA], by_from_bus) + self._chain(second, -g[_DELTA], g[_LN_T])

    def _chain_both(self, row: Indices | slice, column: Indices | slice, *h: Floats) -> list[Floats]:
        left, right = self._chain(row, h[0], h[2]), self._chain(row, h[1], h[3])
        return self._chain(column, left[0], right[0]) + self._chain(column, left[1], right[1])

    def _chain_controls(self, g: Floats) -> list[Floats]:
        """g is for the controlled branches, with or without τ."""
        return [
            ((g[_TAU] if len(g) > _TAU else 0) - g[_LN_F]) * self._per_ratio,
            -g[_DELTA] * self._per_shift,
        ]

    def jacobian(self, out: Floats) -> None:
        grid, everything = self._grid, slice(None)
        dp, dq = self._flow_gradients()
        own, across, by_control = [], [], [d[:, end, grid.controlled] for end in (0, 1) for d in (dp, dq)]
        limit = self._limit_gradient(dp, dq) * self._slope
        dp[_LN_F, :, self._taps] = dq[_LN_F, :, self._taps] = 0
        for d, drawn in (dp, self._shunt.real), (dq, self._shunt.imag):
            angle = self._at_buses(np.array([d[_DELTA, 0], -d[_DELTA, 1]]))
            log = self._at_buses(np.array([d[_LN_F, 0], d[_LN_T, 1]])) + 2 * drawn * self._square
            own += self._chain(everything, angle, log)
        for end, sign, log_at in (0, -1, _LN_T), (1, 1, _LN_F):
            for d in dp, dq:
                across += self._chain(self._ends[1 - end], sign * d[_DELTA, end], d[log_at, end])
        first = _interleave([own, across], out)
        of_limits = out[first : first + 8 * len(grid.limited)].reshape(-1, 8)
        of_limits[self._live] = np.transpose(
            [entry for end in (0, 1) for entry in self._chain_branch(self._limited, limit[:, end])]
        )
        sections = []
        if len(grid.controlled):
            limits = np.zeros((4, 2, len(grid.ratio)))
            limits[..., self._limited] = limit
            by_control += [limits[:, end, grid.controlled] for end in (0, 1)]
            sections.append([entry for g in by_control for entry in self._chain_controls(g)])
            ratio = (self._ratio * self._is_tapped)[grid.controlled]
            by_bus = self._chain(grid.from_bus[grid.controlled], np.zeros_like(ratio), ratio)
            sections.append([*by_bus, ratio * self._per_ratio])
        sections.append([-self._square[grid.switched_bus]])
        if len(grid.voltage_bus):
            angle, magnitude = grid.voltage_weights.T
            sections.append(
                self._chain(grid.voltage_bus, angle, magnitude * np.sqrt(self._square[grid.voltage_bus]))
            )
        if len(grid.term_branch):
            g = _gradient(self._term_parts())
            per_control = np.zeros((2, len(grid.ratio)))
            per_control[:, grid.controlled] = self._per_ratio, self._per_shift
            controls = -per_control[:, grid.term_branch] * g[[_LN_F, _DELTA]]
            sections.append([*self._chain_branch(grid.term_branch, g), *controls])
        _interleave(sections, out[first + of_limits.size :])

    def _concavity(self, y: Floats, weights: np.ndarray) -> Floats:
        """Minus the weight on each branch's |Vf' - Vt|², where that is negative."""
        grid = self._grid
        across = (weights * grid.admittance.view(complex).T[1:3]).real.sum(axis=0)
        across += np.bincount(grid.term_branch, grid.term_weights[:, 2] * y[grid.term_row], len(across))
        return np.maximum(across / 2, 0)

    def _branch_derivatives(self, y: Floats, convexity: float) -> tuple[Floats, Floats]:
        """The Lagrangian's gradient and the lower triangle of its Hessian in each branch's (δ, a, b, τ)."""
        grid, limited, count = self._grid, self._limited, len(self._grid.ratio)
        g, h = np.zeros((4, count)), np.zeros((4, 4, count))
        weights = (y[: 2 * self._buses : 2] - 1j * y[1 : 2 * self._buses : 2])[self._ends]
        springs = convexity * self._concavity(y, weights) if convexity else None
        if len(grid.limited):
            multiplier, flow = y[self._limit_rows].reshape(-1, 2)[self._live].T, self._flow[:, limited]
            dp, dq = self._flow_gradients()
            d, slope = self._limit_gradient(dp, dq), multiplier * self._slope
            weight = 2 * slope * self._per_volt
            weights[:, limited] += weight * (flow.real - 1j * self._reactive * flow.imag)
            dp, dq = dp[..., limited], dq[..., limited]
            on_p, on_q, bent = weight * dp, weight * self._reactive * dq, multiplier * self._bend * d
            current = grid.limit_kind == "I"
            for i, j in zip(*np.tril_indices(3 + current), strict=True):
                entry = bent[i] * d[j]
                if i < _TAU:
                    entry += on_p[i] * dp[j] + on_q[i] * dq[j]
                if current:
                    li, lj = _LOG_SLOPE[:, i, None], _LOG_SLOPE[:, j, None]
                    entry -= slope * (d[i] * lj + li * (d[j] + self._squared * lj))
                h[i, j, limited] = entry[0] + entry[1]
            if current:
                g[:, limited] = -_LOG_SLOPE.T @ (slope * self._squared)
        across = weights * self._across
        parts = np.array(
            [*(weights * self._own).real, (across[0] + across[1]).real, (across[1] - across[0]).imag]
        )
        if len(grid.term_branch):
            parts += [
                np.bincount(grid.term_branch, part, count) for part in self._term_parts() * y[grid.term_row]
            ]
        if springs is not None:
            parts += springs * np.array([*self._own_volts, -2 * self._product.real, 2 * self._product.imag])
        g[:3] += _gradient(parts)
        h[_DELTA, _DELTA] -= parts[2]
        h[_LN_F:_TAU, _DELTA] += parts[3]
        h[_LN_F, _LN_F] += 4 * parts[0] + parts[2]
        h[_LN_T, _LN_F] += parts[2]
        h[_LN_T, _LN_T] += 4 * parts[1] + parts[2]
        share = y[self._ratio_rows] * self._ratio[self._taps]
        g[_TAU, self._taps] += share
        h[_TAU, _TAU, self._taps] += share
        return g, h

    def _bus_hessians(self, y: Floats, g: Floats, h: Floats) -> list[Floats]:
        grid, buses = self._grid, self._buses
        drawn = (
            y[: 2 * buses : 2] * self._shunt.real + y[1 : 2 * buses : 2] * self._shunt.imag
        ) * self._square
        g_log = self._at_buses(g[_LN_F:_TAU]) + 2 * drawn
        h_log = self._at_buses(np.array([h[_LN_F, _LN_F], h[_LN_T, _LN_T]])) + 4 * drawn
        h_angle = self._at_buses(np.array([h[_DELTA, _DELTA]] * 2))
        mixed = self._at_buses(np.array([h[_LN_F, _DELTA], -h[_LN_T, _DELTA]]))
        if not grid.rectangular:
            return [h_angle, mixed * self._alpha, (h_log - g_log) * self._alpha**2]
        angle, magnitude = (
            np.bincount(grid.voltage_bus, w * y[grid.voltage_row], buses) for w in grid.voltage_weights.T
        )
        magnitude = magnitude * np.sqrt(self._square)
        g_angle, g_log = self._at_buses(np.array([g[_DELTA], -g[_DELTA]])) + angle, g_log + magnitude
        block = self._chain_both(slice(None), slice(None), h_angle, mixed, mixed, h_log + magnitude)
        even, odd = self._alpha**2 - self._beta**2, 2 * self._alpha * self._beta
        bend = g_log * even - g_angle * odd
        return [block[0] + bend, block[2] - g_log * odd - g_angle * even, block[3] - bend]

    def hessian(self, y: Floats, out: Floats, convexity: float = 0.0) -> None:
        grid = self._grid
        g, h = self._branch_derivatives(y, convexity)
        of_controlled, taps = (g[:, grid.controlled], h[..., grid.controlled]), self._taps
        g[_LN_F, taps], h[_LN_F, _DELTA, taps] = g[_TAU, taps], h[_TAU, _DELTA, taps]
        h[_LN_F, _LN_F, taps], h[_LN_T, _LN_F, taps] = h[_TAU, _TAU, taps], h[_TAU, _LN_T, taps]
        across = -h[_DELTA, _DELTA], h[_LN_T, _DELTA], -h[_LN_F, _DELTA], h[_LN_T, _LN_F]
        sections = [self._bus_hessians(y, g, h), self._chain_both(self._ends[0], self._ends[1], *across)]
        if len(grid.controlled):
            g, h = of_controlled
            by_ratio = (h[_TAU] - np.vstack([h[_LN_F, :_LN_F], h[_LN_F:, _LN_F]])) * self._per_ratio
            by_shift = -h[:, _DELTA] * self._per_shift
            twice, mixed = self._chain_controls(by_ratio)
            sections.append(
                [
                    *self._chain_branch(grid.controlled, by_ratio),
                    *self._chain_branch(grid.controlled, by_shift),
                    twice + (g[_TAU] - g[_LN_F]) * self._per_ratio**2,
                    mixed,
                    -by_shift[_DELTA] * self._per_shift,
                ]
            )
        log = -2 * y[2 * grid.switched_bus + 1] * self._square[grid.switched_bus]
        sections.append(self._chain(grid.switched_bus, np.zeros_like(log), log))
        _interleave(sections, out)


def _as_slice(chosen: np.ndarray, count: int) -> Any:
    """Where ascending positions are all there are, a slice spares the copies."""
    return slice(None) if len(chosen) == count else chosen


def _gradient(parts: Floats) -> Floats:
    return np.array([parts[3], 2 * parts[0] + parts[2], 2 * parts[1] + parts[2]])


def _interleave(sections: list[list[Floats]], out: Floats) -> int:
    """Returns how many entries that took."""
    start = 0
    for columns in sections:
        end = start + len(columns) * len(columns[0])
        np.stack(columns, axis=1, out=out[start:end].reshape(-1, len(columns)))
        start = end
    return start
