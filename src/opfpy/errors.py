"""The exception for bad input, and the warning for doubtful input."""

import inspect
import warnings


class CaseError(ValueError):
    """Bad input: a `ValueError` whose message names the file, the line or element, and the cause.

    A solve that does not converge raises nothing: see its `status`.

    Examples
    --------
    >>> try:
    ...     opfpy.solve("ieee14", objective="profit")
    ... except opfpy.CaseError as error:
    ...     print(error)
    unknown objective 'profit'...
    """


def warn(message: str) -> None:
    """A `UserWarning` at the line of the user's program that called opfpy."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "opfpy":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
