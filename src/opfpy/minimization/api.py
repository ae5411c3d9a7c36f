"""The methods of the OPF, for a nonlinear program that the user states.

The modules that need scipy.sparse are imported late, to keep `import opfpy` quick.
"""

from __future__ import annotations

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from opfpy.minimization.statement import NLP, MinimizeOptions, Mismatch, NLPResult
from opfpy.options import checks
from opfpy.options.declaration import shows_options, split_options


@shows_options(MinimizeOptions)
def minimize(problem: NLP, **options: Unpack[MinimizeOptions]) -> NLPResult:
    """Find a local minimum of any sparse nonlinear program, by the methods of the OPF.

    Parameters
    ----------
    problem : NLP
    {options}

    Returns
    -------
    NLPResult
        Not converging is its `status`, never an exception.

    Raises
    ------
    CaseError
        For a bad problem or option.

    Examples
    --------
    >>> problem = opfpy.NLP(x0=[0, 0], objective=lambda x: x @ x, gradient=lambda x: 2 * x, bounds=(1, 5))
    >>> opfpy.minimize(problem).x.round(3)
    array([1., 1.])
    """
    from opfpy.minimization import driver, functions

    (settings,) = split_options(options, driver.NLPSettings)
    with np.errstate(all="ignore"):  # values that are not finite are reported by name
        return driver.solve(functions.Functions(problem), settings)


def check_derivatives(
    problem: NLP, x: ArrayLike | None = None, *, tol: float = 1e-5, count: int = 10
) -> list[Mismatch]:
    """Compare a problem's derivatives with finite differences.

    Parameters
    ----------
    problem : NLP
    x : array, optional
        Where. By default near x0, since a round starting point hides many mistakes.
    tol : float, default 1e-5
        The error that passes: relative, or absolute where the entry is below 1.
    count : int, default 10
        The most entries to return.

    Returns
    -------
    list of Mismatch
        The entries that the differences contradict, worst first.

    Examples
    --------
    >>> problem = opfpy.NLP(x0=[1], objective=lambda x: x @ x, gradient=lambda x: 3 * x)
    >>> print(*opfpy.check_derivatives(problem, [1]))
    gradient[0] is 3, but differences give 2
    """
    from opfpy.minimization import differences, functions

    tol, count = checks.positive("tol", tol), checks.whole("count", count, least=1)
    with np.errstate(all="ignore"):
        checked = functions.Functions(problem)
        at = checked.nearby(checked.x0)[0] if x is None else checked.point("x", x)
        checked.require_finite(at, "a point near x0" if x is None else "x")
        return differences.mismatches(checked, at, tol, count)
