"""Where the parts of a case stand in its file."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Origin:
    """A file's path and, for a text file, the lines of its fields, which go by dotted name."""

    path: str
    statements: dict[str, int] = field(default_factory=dict)
    rows: dict[str, np.ndarray] = field(default_factory=dict)
    # The suffix and the content of a PSS/E file, into which a solution is written.
    psse: tuple[str, bytes] | None = field(default=None, repr=False)

    def line(self, name: str, row: int | None = None, count: int = 0) -> int:
        """The line of a field, or of one of its `count` rows. 0 if unknown, as after rows were added."""
        if row is None:
            return self.statements.get(name, 0)
        lines = self.rows.get(name, ())
        return int(lines[row]) if len(lines) == count else 0
