"""A saved result, read back whole: with the states after contingencies, which take power flows to make."""

from __future__ import annotations

import os

from opfpy.powerflow.states import attach_states
from opfpy.results import storage
from opfpy.results.result import Result
from opfpy.studies.before import flow_before


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read the result that `Result.save` wrote.

    Parameters
    ----------
    path : path
        A `.m`, `.mat` or `.json` file, which may be gzipped. `load` of it gives just the solved network.

    Returns
    -------
    Result

    Raises
    ------
    CaseError
        If the file is no saved result, or is damaged.

    Examples
    --------
    >>> opfpy.solve("ieee14").save("solved.json")
    >>> opfpy.load_result("solved.json").status
    'optimal'
    """
    result = storage.read_result(path, Result)
    attach_states(result)
    result._flow_before = flow_before
    return result
