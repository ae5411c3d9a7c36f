"""Bundles SuiteSparse into a wheel as shared libraries, with the licences that came with them.

Usage: repair_wheel.py WHEEL FOLDER
"""

import shutil
import subprocess
import sys
from glob import glob
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple


class Packager(NamedTuple):
    describe: list[str]  # a command that prints the package's name and version
    source: str  # how to get the source of that version
    licences: list[str]  # each pattern must match


PACKAGERS = [
    Packager(
        ["dpkg-query", "--show", "--showformat=${source:Package} ${source:Version}", "libsuitesparse-dev"],
        "apt-get source suitesparse, or https://snapshot.debian.org/package/suitesparse/",
        ["/usr/share/doc/libldl*/copyright", "/usr/share/common-licenses/LGPL-2.1"],
    ),
    Packager(
        ["rpm", "--query", "suitesparse"],
        "dnf download --source suitesparse",
        ["/usr/share/licenses/suitesparse/**/*.txt"],
    ),
    Packager(
        ["brew", "list", "--versions", "suite-sparse"],
        "brew fetch --build-from-source suite-sparse",
        ["/[ou]*/[hl]*/opt/suite-sparse/LICENSE*"],  # under /opt/homebrew or /usr/local
    ),
]

NOTE = """\
This wheel bundles three libraries of SuiteSparse, by Timothy A. Davis and others, as built for the system
package {package}:

  AMD, SuiteSparse_config   BSD-3-Clause
  LDL                       LGPL-2.1-or-later

That package's licence texts are in this folder. They also cover parts of SuiteSparse that are not bundled.

The source is at https://github.com/DrTimothyAldenDavis/SuiteSparse. For that of this very build:
{source}

opfpy links the libraries dynamically and holds none of their code. To use a build of your own, replace
the file in opfpy.libs (on macOS, in the .dylibs folder), keeping its name.
"""


def find_packager() -> tuple[Packager, str]:
    for packager in PACKAGERS:
        if shutil.which(packager.describe[0]) and all(glob(p, recursive=True) for p in packager.licences):
            return packager, subprocess.check_output(packager.describe, text=True).strip()
    sys.exit("SuiteSparse's licence texts were not found, and it may not be bundled without them")


def add_licences(dist_info: Path) -> None:
    packager, package = find_packager()
    folder = dist_info / "licenses" / "SuiteSparse"
    folder.mkdir(parents=True)
    for pattern in packager.licences:
        for text in map(Path, glob(pattern, recursive=True)):
            shutil.copyfile(text, folder / f"{text.parent.name}-{text.name}")
    (folder / "README").write_text(NOTE.format(package=package, source=packager.source), encoding="utf-8")
    metadata, field = dist_info / "METADATA", b"\nLicense-Expression: "
    metadata.write_bytes(metadata.read_bytes().replace(field, field + b"LGPL-2.1-or-later AND ", 1))


def repair(wheel: str, destination: str) -> None:
    Path(destination).mkdir(parents=True, exist_ok=True)
    bundle = ["delocate-wheel"] if sys.platform == "darwin" else ["auditwheel", "repair"]
    archiver = [sys.executable, "-m", "wheel"]
    with TemporaryDirectory() as scratch:
        subprocess.check_call([*bundle, "-w", scratch, wheel])
        subprocess.check_call([*archiver, "unpack", "-d", scratch, *Path(scratch).glob("*.whl")])
        (dist_info,) = Path(scratch).glob("*/*.dist-info")
        add_licences(dist_info)
        subprocess.check_call([*archiver, "pack", "-d", destination, dist_info.parent])


if __name__ == "__main__":
    repair(*sys.argv[1:])
