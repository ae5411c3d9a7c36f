"""The methods of the OPF, for a nonlinear program that the user states.

The modules that need scipy.sparse are imported late, to keep `import opfpy` quick.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opfpy.minimization.statement import NLP, Mismatch, NLPResult
from opfpy.options import checks
from opfpy.solvers.settings import split_options

__all__ = ["NLP", "NLPResult", "check_derivatives", "minimize"]


def minimize(problem: NLP, **options: Any) -> NLPResult:
    """A local minimum of the problem, with the solver options of `solve`.

    Not converging is a status of the result; a bad problem or a bad option raises `CaseError`.
    """
    from opfpy.minimization.api import driver, functions

    (settings,) = split_options(options, driver.NLPSettings)
    with np.errstate(all="ignore"):  # values that are not finite are reported by name
        return driver.solve(functions.Functions(problem), settings)


def check_derivatives(
    problem: NLP, x: ArrayLike | None = None, *, tol: float = 1e-5, count: int = 10
) -> list[Mismatch]:
    """Up to `count` entries of the derivatives that finite differences contradict, worst first.

    They are taken at x, or else near x0, since a round starting point hides many mistakes.
    """
    from opfpy.minimization.api import differences, functions

    tol, count = checks.positive("tol", tol), checks.whole("count", count, least=1)
    with np.errstate(all="ignore"):
        checked = functions.Functions(problem)
        at = checked.nearby(checked.x0)[0] if x is None else checked.point("x", x)
        checked.require_finite(at, "a point near x0" if x is None else "x")
        return differences.mismatches(checked, at, tol, count)
