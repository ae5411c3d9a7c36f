"""The library's messages name options as Python keywords. In a shell they are flags."""

from __future__ import annotations

import re
from copy import copy
from dataclasses import replace
from typing import TypeVar

from opfpy.cli.flags import FLAGS

Found = TypeVar("Found")

_OF_FILES_AND_SERIES = "costs", "shares", "encoding", "decimal", "hours", "ramp", "storage", "checkpoint"
_NAME = "(?:{})".format("|".join([*FLAGS, *_OF_FILES_AND_SERIES]))
_ALONE = r"""(?<![\w\-./\\'"])"""  # neither quoted, nor a part of a path or of a flag
_WHOLE = r"""(?![\w\-/\\'"=]|\.\w)"""
_KEYWORD = re.compile(
    rf"""{_ALONE}({_NAME})=(True|False|"[\w.,-]+"|\(-?[\d.]+, -?[\d.]+\)|\{{[^}}]*\}}|-?\d[\d.]*\b|(?=\s))"""
)
_ENTRY = re.compile(rf"{_ALONE}({_NAME})\['(\w+)'\]")
# A name such as `taps` is also a word. It is an option where a message begins with it, or says what it needs.
_LIST = rf"{_NAME}{_WHOLE}(?:(?:, | or | and ){_NAME}{_WHOLE})*"
_OPTIONS = re.compile(
    rf"^{_LIST}(?=:| must | needs | cannot | has | describe )"
    rf"|(?:(?<=needs )|(?<=combined with )|(?<=meaning with )|(?<=here: with )|(?<=^give )){_LIST}(?=[,.:]|$)"
    rf"|{_ALONE}(?=[a-z]+_){_NAME}{_WHOLE}"
)


def in_flags(text: str) -> str:
    return _KEYWORD.sub(_with_value, _OPTIONS.sub(_each, _ENTRY.sub(_entry, text)))


def for_the_shell(found: Found) -> Found:
    """A result or a series to print or report, with its advice in flags: a copy, if it has any."""
    message, diagnosis = getattr(found, "message", ""), getattr(found, "diagnosis", None)
    if in_flags(message) == message and diagnosis is None:
        return found
    shown = copy(found)
    vars(shown)["message"] = in_flags(message)
    if diagnosis:
        vars(shown)["diagnosis"] = replace(diagnosis, summary=in_flags(diagnosis.summary))
    return shown


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _each(found: re.Match[str]) -> str:
    return re.sub(rf"\b{_NAME}\b", lambda name: _flag(name[0]), found[0])


def _entry(found: re.Match[str]) -> str:
    return f"{_flag(found[1])} {found[2]}"


def _with_value(found: re.Match[str]) -> str:
    name, value = found[1], found[2]
    if value in ("True", "False"):
        return _flag(name if value == "True" else f"no_{name}")
    words = value.replace(": ", "=").replace(", ", " ").strip("(){}").replace('"', "")
    return f"{_flag(name)} {words}".rstrip()
