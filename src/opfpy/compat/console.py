"""Printing, for the replacements that print as their originals do."""

import sys


def show(text: str) -> None:
    """Print, even where a name does not fit the encoding: on Windows, redirected output has a code page."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
