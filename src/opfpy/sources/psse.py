"""Adds what PSS/E keeps beside a RAW file to its network."""

from __future__ import annotations

import os

import numpy as np

from opfpy.errors import CaseError
from opfpy.formats.cases import naming
from opfpy.formats.files import decode_text, read_bytes
from opfpy.formats.psse import units
from opfpy.network.model import Network, bus_rows
from opfpy.network.topology import ISOLATED
from opfpy.network.unread import UNMODELLED_FIELD, stated_omissions


def _units(net: Network) -> list[units.Unit]:
    if "unit" not in net.gen:
        raise CaseError(f"it names generators by their unit id, which {net.name} lacks: it is not from PSS/E")
    return list(zip(net.gen.bus.tolist(), net.gen["unit"].tolist(), strict=True))


def _text(path: str | os.PathLike[str]) -> str:
    return decode_text(read_bytes(os.path.expanduser(path)))


def add_costs(net: Network, path: str | os.PathLike[str]) -> None:
    """From a .rop file."""
    running = (net.gen.status > 0) & (net.bus.type[bus_rows(net, net.gen.bus)] != ISOLATED)
    with naming(path), np.errstate(all="ignore"):
        net.gencost, unmodelled = units.read_costs(_text(path), _units(net), running)
    if unmodelled:
        net.extra[UNMODELLED_FIELD] = stated_omissions(net.extra) + unmodelled


def add_shares(net: Network, path: str | os.PathLike[str]) -> None:
    """From an .inl file."""
    with naming(path):
        net.gen.apf = units.read_shares(_text(path), _units(net))
