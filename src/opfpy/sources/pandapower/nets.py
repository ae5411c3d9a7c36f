"""pandapower nets as networks."""

from __future__ import annotations

import sys
from typing import Any

from opfpy.network.model import Network


def is_pandapower_net(source: Any) -> bool:
    pandapower = sys.modules.get("pandapower")  # whoever holds a net has imported it
    return pandapower is not None and isinstance(source, pandapower.pandapowerNet)


def network_from_pandapower(net: Any) -> Network:
    from opfpy.sources.pandapower.conversion import Conversion
    from opfpy.sources.pandapower.geodata import bus_places

    network = Conversion(net).network
    if len(places := bus_places(net)):
        network.extra["bus_coordinates"] = places
    return network
