"""The exception for bad input."""


class CaseError(ValueError):
    """Bad input. The message names the file, the line or element, and the cause."""
