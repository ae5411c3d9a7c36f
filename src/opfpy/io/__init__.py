"""Reads and writes case files as plain MATPOWER case dicts."""

from opfpy.io.cases import read_case, read_case_with_origin, read_change_table, write_case
from opfpy.io.files import decode_text, write_atomic
from opfpy.io.names import case_name, find_case
from opfpy.io.origin import Origin

__all__ = [
    "Origin",
    "case_name",
    "decode_text",
    "find_case",
    "read_case",
    "read_case_with_origin",
    "read_change_table",
    "write_atomic",
    "write_case",
]
