"""Transformers as branches: one for two windings; for three, one from each bus to a new star bus."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from opfpy.formats.psse.buses import ISOLATED, PQ, Buses, Columns, text_column
from opfpy.formats.psse.lines import RATINGS, TIE_REACTANCE
from opfpy.formats.psse.records import Records

_WINDINGS = (1, 2, 3)
_WINDING_NAMES = np.array([[f", winding {w}"] for w in _WINDINGS], dtype=object)
_PAIRS = ("1-2", "2-3", "3-1")
_OUT_ALONE = np.array([[4], [2], [3]])  # the STAT that takes just this winding out
_RATIO_CONTROLS, _ANGLE_CONTROLS = (1, 2), (3, 5)  # COD; a negative one is switched off
_STAR_LIMITS = 0.5, 1.5  # a star point is no real bus, so its limits must never bind
_WATTS = 1e6  # in a MW


class Transformers:
    """Arrays of three rows have one for each winding; `pick` makes a column of branches of them."""

    def __init__(self, records: Records, buses: Buses) -> None:
        self.records, self.buses = records, buses
        self.at = np.array([buses.rows(records, name, optional=name == "K") for name in "IJK"])
        self.has_three = self.at[2] >= 0
        # Of each branch, counted from 0.
        self.record, self.winding = np.nonzero(np.column_stack([self.at[0] >= 0, *[self.has_three] * 2]))
        self.star = np.where(self.has_three, buses.id.max() + np.cumsum(self.has_three), 0)
        self.kv, self.nominal = buses.kv[self.at], self._each("NOMV{}", 0.0)
        self.in_kv = self._unit_code("CW", 3) == 2
        self.unit = self._ratio_unit()
        ratio = self._each("WINDV{}", 0.0) * self.unit
        # MATPOWER writes 0 for the default, which is the bus's base voltage in kV, or else 1 p.u.
        self.ratio = np.where(ratio != 0, ratio, np.where(self.in_kv, 1.0, self.unit))
        for w in _WINDINGS:
            records.require(f"WINDV{w}", (self.ratio[w - 1] > 0) | (self.at[w - 1] < 0), "{} is not a ratio")
        self.far_ratio = np.where(self.has_three, 1.0, self.ratio[1])
        self.angle, self.control = self._each("ANG{}", 0.0), self._each("COD{}", 0.0)

    def _each(self, name: str, default: float | np.ndarray) -> np.ndarray:
        defaults = np.broadcast_to(default, self.at.shape)
        return np.array([self.records.numbers(name.format(w), defaults[w - 1]) for w in _WINDINGS])

    def pick(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, self.at.shape)[self.winding, self.record]

    def _unit_code(self, name: str, highest: int) -> np.ndarray:
        """Some programs write 0 for the default, which is 1."""
        return np.maximum(self.records.codes(name, 1, range(highest + 1)), 1)

    def _ratio_unit(self) -> np.ndarray:
        """One unit of WINDV, RMA and RMI in p.u. of the bus's base voltage."""
        code = self._unit_code("CW", 3)
        needs_base = ((code == 2) | ((code == 3) & (self.nominal > 0))) & (self.at >= 0)
        has_base = (~needs_base | (self.kv > 0)).all(axis=0)
        self.records.require("CW", has_base, "{} needs the base kV of the buses, but BASKV is 0")
        return np.where(
            needs_base, np.where(code == 2, 1.0, self.nominal) / np.where(needs_base, self.kv, 1), 1
        )

    @property
    def windv_per_tap(self) -> np.ndarray:
        """For each branch, the WINDV that gives it a tap of 1."""
        return self.pick(self.far_ratio / self.unit)

    def in_service(self) -> np.ndarray:
        status = self.records.codes("STAT", 1, range(5))
        return np.where(self.has_three, (status != 0) & (status != _OUT_ALONE), status == 1)

    @cached_property
    def _names(self) -> np.ndarray:
        numbers = np.where(self.at >= 0, self.buses.id[self.at], 0).tolist()
        ends = [f"{i}-{j}-{k}" if k else f"{i}-{j}" for i, j, k in zip(*numbers, strict=True)]
        named = zip(ends, self.records.ids("CKT"), strict=True)
        return text_column([f"transformer {buses} circuit {circuit}" for buses, circuit in named])

    def star_columns(self, bus: Columns) -> Columns:
        three, first = self.has_three, self.at[0, self.has_three]
        lower, upper = np.outer(_STAR_LIMITS, np.ones(len(first)))
        return {
            "id": self.star[three],
            "type": np.where(self.in_service().any(axis=0), PQ, ISOLATED)[three],
            "vm": self.records.numbers("VMSTAR", 1.0)[three],
            "va": self.records.numbers("ANSTAR", 0.0)[three],
            "vmin": lower, "vmax": upper, "vmin_emergency": lower, "vmax_emergency": upper,
            "name": "star of " + self._names[three],
        } | {name: bus[name][first] for name in ("area", "zone", "base_kv")}  # fmt: skip

    def branch_columns(self, tables: Records, base_mva: float) -> Columns:
        records, pick, ids = self.records, self.pick, self.buses.id
        impedance = pick(self._impedances(tables, base_mva))
        impedance[np.abs(impedance) < TIE_REACTANCE] = 1j * TIE_REACTANCE
        magnetising = np.where(self.winding == 0, self._magnetising(base_mva)[self.record], 0)
        columns = {
            "from_bus": pick(ids[self.at]),
            "to_bus": pick(np.where(self.has_three, self.star, ids[self.at[1]])),
            "r": impedance.real,
            "x": impedance.imag,
            "g_from": magnetising.real,
            "b_from": magnetising.imag,
            "tap": pick(self.ratio / self.far_ratio),
            "shift": pick(self.angle),
            "status": pick(self.in_service()).astype(float),
            "circuit": text_column(records.ids("CKT"))[self.record],
            "name": text_column(records.texts("NAME"))[self.record],
            "star": pick(self.star),
            "element": self._names[self.record] + pick(np.where(self.has_three, _WINDING_NAMES, "")),
        }
        columns |= {column: pick(self._each(f"RATE{{}}-{k}", 0.0)) for column, k in RATINGS.items()}
        return columns | self._ranges()

    def _ranges(self) -> Columns:
        in_kv = self.in_kv & np.isin(np.abs(self.control), _RATIO_CONTROLS)
        ends = [
            self._each(name, np.where(in_kv, v / self.unit, v))
            for name, v in (("RMI{}", 0.9), ("RMA{}", 1.1))
        ]
        lower, upper = np.minimum(*ends), np.maximum(*ends)
        steps, columns = np.maximum(np.rint(self._each("NTP{}", 33.0)) - 1, 0), {}
        for name, free, scale in (
            ("tap", np.isin(self.control, _RATIO_CONTROLS) & (lower > 0), self.unit / self.far_ratio),
            ("shift", np.isin(self.control, _ANGLE_CONTROLS), 1.0),
        ):
            free &= lower < upper
            columns[f"{name}_min"] = self.pick(np.where(free, lower * scale, np.nan))
            columns[f"{name}_max"] = self.pick(np.where(free, upper * scale, np.nan))
            columns[f"{name}_steps"] = self.pick(np.where(free, steps, 0.0))
        return columns

    def _winding_base(self, pair: str, needed: np.ndarray, base_mva: float) -> np.ndarray:
        base = np.where(needed, self.records.numbers(f"SBASE{pair}", base_mva), base_mva)
        self.records.require(f"SBASE{pair}", base > 0, "{} is not a base in MVA")
        return base

    def _impedances(self, tables: Records, base_mva: float) -> np.ndarray:
        """Of each winding's branch, on the system's base."""
        records, code, between = self.records, self._unit_code("CZ", 3), []
        for pair in _PAIRS:
            used = self.has_three | (pair == "1-2")
            base = self._winding_base(pair, used & (code > 1), base_mva)
            r, x = records.numbers(f"R{pair}", 0.0), records.numbers(f"X{pair}", np.where(used, np.nan, 0.0))
            in_watts = used & (code == 3)
            r = np.where(in_watts, r / _WATTS / base, r)
            records.require(
                f"X{pair}", ~in_watts | (np.abs(x) >= r), "|Z| = {} is less than the load loss gives"
            )
            x = np.where(in_watts, np.sign(x) * np.sqrt(np.abs(x**2 - r**2)), x)
            between.append((r + 1j * x) * base_mva / base)
        factor, of_pairs = self._corrections(tables), records.integers("ZCOD", 0) == 1
        z12, z23, z31 = np.array(between) * np.where(of_pairs, factor, 1)
        star = np.array([z12 + z31 - z23, z12 + z23 - z31, z23 + z31 - z12]) / 2
        # With two windings the impedance lies between two ratios, and moves behind the second.
        return np.where(self.has_three, star, z12 * self.far_ratio**2) * np.where(of_pairs, 1, factor)

    def _tables(self) -> np.ndarray:
        return np.where(self.has_three | (np.arange(3)[:, None] == 0), self._each("TAB{}", 0.0), 0)

    def _corrections(self, tables: Records) -> np.ndarray:
        """The factor on each winding's impedance, at its present ratio or angle."""
        numbers, points = tables.integers("I"), tables.numbers("T", 0.0)
        values = tables.numbers("RE", 0.0) + 1j * tables.numbers("IM", 0.0)
        wanted, factor = self._tables(), np.ones(self.at.shape, dtype=complex)
        for w in _WINDINGS:
            known = np.isin(wanted[w - 1], [0, *numbers[values != 0]])
            self.records.require(f"TAB{w}", known, "there is no impedance correction table {}")
        for number in np.unique(wanted[wanted != 0]):
            own, users = np.flatnonzero((numbers == number) & (values != 0)), wanted == number
            own = own[np.argsort(points[own], kind="stable")]
            by_angle = np.isin(np.abs(self.control[users]), _ANGLE_CONTROLS) | (points[own[0]] <= 0)
            present = np.where(by_angle, self.angle[users], self.ratio[users])
            factor[users] = np.interp(present, points[own], values[own])
        return factor

    def _magnetising(self, base_mva: float) -> np.ndarray:
        """The admittance at winding 1's bus."""
        records, measured = self.records, self._unit_code("CM", 2) == 2
        first, second = records.numbers("MAG1", 0.0), records.numbers("MAG2", 0.0)
        base = self._winding_base("1-2", measured, base_mva)
        loss = first / _WATTS / base
        # A current of 0 means that only the loss is known.
        reactive = np.sqrt(np.maximum(second**2 - loss**2, 0))
        rebased = (self.nominal[0] > 0) & (self.kv[0] > 0)
        voltage = np.where(rebased, self.kv[0] / np.where(rebased, self.nominal[0], 1), 1)
        return np.where(measured, (loss - 1j * reactive) * base / base_mva * voltage**2, first + 1j * second)

    def notes(self) -> dict[str, np.ndarray]:
        """What is approximated, with the numbers of the buses."""
        moves = np.isin(self.control, _RATIO_CONTROLS + _ANGLE_CONTROLS) & self.in_service()
        return {
            "impedance correction is taken at the stored ratio or angle, even if the tap is moved":
                self.buses.id[self.at[moves & (self._tables() != 0)]],
        }  # fmt: skip
