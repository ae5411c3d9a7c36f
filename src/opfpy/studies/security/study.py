"""Picks the way in which a SCOPF is solved: by copies of the grid, or by rows."""

from __future__ import annotations

import numpy as np

from opfpy.engine import Engine
from opfpy.errors import CaseError
from opfpy.network.model import Network
from opfpy.powerflow.contingencies import parse_contingencies
from opfpy.powerflow.outage_list import OutageList
from opfpy.problems.options import ProblemOptions
from opfpy.results.result import Result
from opfpy.studies.security.by_rows import ByRows
from opfpy.studies.security.copies import SHORT_LIST, Copies
from opfpy.studies.security.dc.study import ExactRows
from opfpy.studies.security.report import Ledger

_FEW_BUSES = 6000  # in the copies of all contingencies together: up to here they take a few seconds at most


def solve_secure(engine: Engine, net: Network, options: ProblemOptions, start: str | Result) -> Result:
    outages = OutageList(net, parse_contingencies(net, options.contingencies), options, after_opf=True)
    ledger = Ledger(outages.listed, np.flatnonzero(outages.islanding).tolist())
    if options.model == "dc" and _takes_exact_rows(options, outages):
        return ExactRows(engine, net, options, outages, ledger).run(start)
    if _takes_rows(options, outages):
        return ByRows(engine, net, options, outages, ledger).run(start)
    return Copies(engine, net, options, ledger).run(start)


def _takes_exact_rows(options: ProblemOptions, outages: OutageList) -> bool:
    if options.participation is not None:
        raise CaseError(
            'participation cannot be secured with model="dc". Use corrective for the moves after an outage, '
            "or "
            "screen the dispatch with participation."
        )
    topology = outages.topology
    anchors = np.union1d(topology.references, np.flatnonzero(topology.is_slack))
    has_one_slack = bool(np.bincount(topology.island[anchors]).max() == 1)
    has_moves = not options.is_preventive or bool(options.contingency_move)
    return has_one_slack and not has_moves and options.screening is not False


def _takes_rows(options: ProblemOptions, outages: OutageList) -> bool:
    has_moves = not options.is_preventive or bool(options.contingency_move)
    if options.follows_power_flow:
        if has_moves:
            raise CaseError(
                "participation and q_limits describe how the grid responds by itself, and cannot be combined "
                "with corrective, ramp_minutes or contingency_move. Give one kind or the other."
            )
        return True
    studied = int((~outages.islanding).sum())
    is_large = studied > SHORT_LIST and studied * len(outages.topology.island) > _FEW_BUSES
    return is_large and not has_moves and options.screening is not False and options.model == "ac"
