"""The types of the standard columns, for mypy and editors. Nothing here does anything at run time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    Entry = TypeVar("Entry", bound=np.generic)

    class Column(Generic[Entry]):
        """Reads as an array. It may be given a number or a list, which a table broadcasts."""

        def __get__(self, table: object, owner: type | None = None) -> NDArray[Entry]: ...

        def __set__(self, table: object, values: ArrayLike) -> None: ...


class StandardColumns:
    """A name has one type in all tables, so each stands once, under the first table that has it."""

    # bus
    id: Column[np.int64]
    type: Column[np.int64]
    pd: Column[np.float64]
    qd: Column[np.float64]
    gs: Column[np.float64]
    bs: Column[np.float64]
    area: Column[np.float64]
    vm: Column[np.float64]
    va: Column[np.float64]
    base_kv: Column[np.float64]
    zone: Column[np.float64]
    vmax: Column[np.float64]
    vmin: Column[np.float64]
    lam_p: Column[np.float64]
    lam_q: Column[np.float64]
    mu_vmax: Column[np.float64]
    mu_vmin: Column[np.float64]
    name: Column[np.object_]

    # gen
    bus: Column[np.int64]
    pg: Column[np.float64]
    qg: Column[np.float64]
    qmax: Column[np.float64]
    qmin: Column[np.float64]
    vg: Column[np.float64]
    mbase: Column[np.float64]
    status: Column[np.float64]
    pmax: Column[np.float64]
    pmin: Column[np.float64]
    pc1: Column[np.float64]
    pc2: Column[np.float64]
    qc1min: Column[np.float64]
    qc1max: Column[np.float64]
    qc2min: Column[np.float64]
    qc2max: Column[np.float64]
    ramp_agc: Column[np.float64]
    ramp_10: Column[np.float64]
    ramp_30: Column[np.float64]
    ramp_q: Column[np.float64]
    apf: Column[np.float64]
    mu_pmax: Column[np.float64]
    mu_pmin: Column[np.float64]
    mu_qmax: Column[np.float64]
    mu_qmin: Column[np.float64]

    # branch
    from_bus: Column[np.int64]
    to_bus: Column[np.int64]
    r: Column[np.float64]
    x: Column[np.float64]
    b: Column[np.float64]
    rate_a: Column[np.float64]
    rate_b: Column[np.float64]
    rate_c: Column[np.float64]
    tap: Column[np.float64]
    shift: Column[np.float64]
    angmin: Column[np.float64]
    angmax: Column[np.float64]
    pf: Column[np.float64]
    qf: Column[np.float64]
    pt: Column[np.float64]
    qt: Column[np.float64]
    mu_sf: Column[np.float64]
    mu_st: Column[np.float64]
    mu_angmin: Column[np.float64]
    mu_angmax: Column[np.float64]
    g: Column[np.float64]
    r_asym: Column[np.float64]
    x_asym: Column[np.float64]
    g_asym: Column[np.float64]
    b_asym: Column[np.float64]

    # dcline
    vf: Column[np.float64]
    vt: Column[np.float64]
    qminf: Column[np.float64]
    qmaxf: Column[np.float64]
    qmint: Column[np.float64]
    qmaxt: Column[np.float64]
    loss0: Column[np.float64]
    loss1: Column[np.float64]
    mu_qminf: Column[np.float64]
    mu_qmaxf: Column[np.float64]
    mu_qmint: Column[np.float64]
    mu_qmaxt: Column[np.float64]
