"""What all plots share: their colours, and how one is described."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

BLUE, AMBER, RED, GREEN, PURPLE = "#2b6cb0", "#dd8a0b", "#c53030", "#2f855a", "#805ad5"
INK, GREY, SILVER, PALE = "#1a202c", "#66707d", "#b8c1cc", "#e9eef4"
CHART, MAP = (6.4, 3.3), (12.8, 7.4)  # the size of a plot, inches
AT_LIMIT = 1e-4  # p.u., or a share of a rating


class Plot(NamedTuple):
    title: str
    draw: Callable[[Any, Any], None]  # is given what a study found, and the axes
    applies: Callable[[Any], bool]
    size: tuple[float, float] = CHART


def shortened(name: str, letters: int) -> str:
    """For a plot. The buses' numbers stay, and their names in brackets go first."""
    name = name if len(name) <= letters else re.sub(r" \[.*?\]", "", name)
    return name if len(name) <= letters else f"{name[: letters - 3]}..."
