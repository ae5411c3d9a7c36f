"""The library's messages name options as Python keywords. In a shell they are flags."""

from __future__ import annotations

import re

from opfpy.cli.flags import FLAGS

_KEYWORD = re.compile(r"""(?<![\w-])([a-z_]+)=(True|False|"[\w-]+"|\(-?[\d.]+, -?[\d.]+\)|-?\d[\d.]*\b)""")


def in_flags(text: str) -> str:
    return _KEYWORD.sub(_flag, text)


def _flag(found: re.Match[str]) -> str:
    name, value = found[1], found[2]
    if name not in FLAGS:
        return found[0]
    flag = name.replace("_", "-")
    if value in ("True", "False"):
        return f"--{flag}" if value == "True" else f"--no-{flag}"
    return "--{} {}".format(flag, value.strip('"()').replace(",", ""))
