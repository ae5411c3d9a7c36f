"""The peer for the DC model: MATPOWER's DC OPF as a linear or quadratic program, solved by HiGHS.

It shares no code with opfpy. The variables are the angles and the outputs. A branch has one row, the
narrower of its rating and its angle limits. One without reactance has a flow variable and no angle across it.
"""

import time
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

METHODS = ("simplex", "ipm")  # of a linear program; a quadratic one has the active-set method alone
_VERDICTS = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnboundedOrInfeasible: "infeasible",  # every output has limits
}


class Answer(NamedTuple):
    verdict: str | None  # None if it gave up or ran out of time
    objective: float
    seconds: float  # in HiGHS alone, without building the model


class HighsOPF:
    """For a case dict with quadratic costs, such as PGLib's."""

    def __init__(self, ppc: dict[str, Any]) -> None:
        base, bus = ppc["baseMVA"], ppc["bus"][ppc["bus"][:, 1] != 4]
        running = ppc["gen"][:, 7] > 0
        gen, (c2, c1, c0) = ppc["gen"][running], ppc["gencost"][running, 4:7].T
        branch = ppc["branch"][ppc["branch"][:, 10] != 0]
        across = _incidence(bus, branch[:, 0]) - _incidence(bus, branch[:, 1])
        reactance = branch[:, 3] * np.where(branch[:, 8] == 0, 1, branch[:, 8])
        short, shift = reactance == 0, np.radians(branch[:, 9])
        b = np.where(short, 0, 1 / np.where(short, 1, reactance))
        rating = np.where(branch[:, 5] > 0, branch[:, 5] / base, np.inf)
        reach = np.where(short, 0, rating) * np.abs(reactance)
        low = np.maximum(shift - reach, np.radians(branch[:, 11]))
        high = np.minimum(shift + reach, np.radians(branch[:, 12]))
        size = np.where(short, 1, np.abs(b))  # so that HiGHS's tolerance applies to a flow in p.u.
        demand = across.T @ (b * shift) - (bus[:, 2] + bus[:, 4]) / base
        matrix = sparse.block_array(
            [
                [across.T @ sparse.diags_array(b) @ across, -_incidence(bus, gen[:, 0]).T, across[short].T],
                [sparse.diags_array(size) @ across, None, None],
            ],
            format="csc",
        )
        swing, angle = np.where(bus[:, 1] == 3, 0, np.inf), np.radians(bus[:, 8])

        def of_outputs(values: np.ndarray) -> np.ndarray:
            return np.concatenate([np.zeros(len(bus)), values, np.zeros(short.sum())])

        self._model = highspy.HighsModel()
        lp = self._model.lp_
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_, lp.offset_ = of_outputs(c1 * base), c0.sum()
        lp.col_lower_ = np.concatenate([angle - swing, gen[:, 9] / base, -rating[short]])
        lp.col_upper_ = np.concatenate([angle + swing, gen[:, 8] / base, rating[short]])
        lp.row_lower_, lp.row_upper_ = np.append(demand, size * low), np.append(demand, size * high)
        lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
        lp.a_matrix_.value_ = matrix.data
        self.methods = ("choose",) if c2.any() else METHODS
        if c2.any():
            curvature, hessian = of_outputs(2 * c2 * base**2), self._model.hessian_
            hessian.dim_, hessian.start_ = len(curvature), np.append(0, np.cumsum(curvature != 0))
            hessian.index_, hessian.value_ = np.flatnonzero(curvature), curvature[curvature != 0]

    def solve(self, method: str, time_limit: float = 60.0) -> Answer:
        highs = highspy.Highs()
        options = {"output_flag": False, "threads": 1, "solver": method, "time_limit": time_limit}
        # Like opfpy, its interior-point method need not go on to a vertex.
        for name, value in (options | {"run_crossover": "choose"}).items():
            highs.setOptionValue(name, value)
        highs.passModel(self._model)
        began = time.perf_counter()
        highs.run()
        seconds = time.perf_counter() - began
        return Answer(_VERDICTS.get(highs.getModelStatus()), highs.getObjectiveValue(), seconds)


def _incidence(bus: np.ndarray, numbers: np.ndarray) -> sparse.csr_array:
    """Elements × buses, with a one where an element is connected."""
    order = np.argsort(bus[:, 0])
    entries = np.arange(len(numbers)), order[np.searchsorted(bus[order, 0], numbers)]
    return sparse.csr_array((np.ones(len(numbers)), entries), (len(numbers), len(bus)))
