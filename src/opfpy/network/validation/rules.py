"""Finds every mistake in a network before a kernel sees it.

Each rule is one mask of the rows that obey it. A sound network pays at most for the masks: which
elements are in service, and what to say, is worked out after a rule fails.
"""

from __future__ import annotations

import numpy as np

from opfpy.network.model import Network
from opfpy.network.validation import elements
from opfpy.network.validation.costs import check_costs
from opfpy.network.validation.report import Report
from opfpy.network.validation.structs import check_interfaces, check_reserves


def validate(net: Network) -> None:
    """Raise one `CaseError` that lists the mistakes in `net`, if there are any."""
    report = Report(net)
    elements.check_structure(report)
    report.raise_if_any()
    with np.errstate(all="ignore"):
        elements.check_numbering(report)
        elements.check_buses(report)
        elements.check_generators(report)
        elements.check_branches(report)
        if len(net.dcline):
            elements.check_dclines(report)
        check_costs(report, "gencost", "gen")
        check_costs(report, "dclinecost", "dcline")
        if "reserves" in net.extra:
            check_reserves(report)
        if "if" in net.extra:
            check_interfaces(report)
    report.raise_if_any()
