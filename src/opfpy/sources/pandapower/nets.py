"""pandapower nets as networks, through pandapower's own converter."""

from __future__ import annotations

import sys
from copy import deepcopy
from typing import Any

import numpy as np

from opfpy.network.model import Network
from opfpy.sources.pandapower.conversion import Conversion, converted

__all__ = ["Conversion", "converted", "is_pandapower_net", "network_from_pandapower"]

_POWER_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")


def is_pandapower_net(source: Any) -> bool:
    pandapower = sys.modules.get("pandapower")  # whoever holds a net has imported it
    return pandapower is not None and isinstance(source, pandapower.pandapowerNet)


def network_from_pandapower(net: Any) -> Network:
    """The network that pandapower's OPF sees in `net`, which is not changed."""
    net = deepcopy(net)
    for column in set(_POWER_LIMITS) - set(net.gen):  # a net built for power flows has none
        net.gen[column] = np.nan
    with converted(net) as conversion:
        return conversion.network
