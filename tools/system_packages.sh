#!/bin/sh
# Installs those of the build's system packages that are missing. Takes the Python to build for.
# With --install, it takes the names of other Debian packages instead.
set -eu

install() {
    echo "Installing $*"
    if [ "$(id -u)" = 0 ]; then sudo=; else sudo=sudo; fi
    $sudo apt-get update -qq || true
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
}

if [ "${1:-}" = --install ]; then
    shift
    if ! command -v apt-get >/dev/null; then
        echo "This needs, by Debian's names: $*" >&2
    elif ! dpkg --status "$@" >/dev/null 2>&1; then
        install "$@"
    fi
    exit
fi

python=${1:-python3}

compiles() { echo "$1" | ${CC:-cc} -E - >/dev/null 2>&1; }
has_suitesparse() { compiles '#include <suitesparse/ldl.h>' || pkg-config --exists AMD LDL 2>/dev/null; }
python_does() { "$python" -c "$1" 2>/dev/null; }

# Sets $needed to the Debian names of what no build can do without.
find_needed() {
    needed=
    prefix=$(basename "$python")
    compiles '#include <stdio.h>' || needed="$needed build-essential"
    python_does 'import ensurepip' || needed="$needed $prefix-venv"
    python_does 'import os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")' ||
        needed="$needed $prefix-dev"
}

find_needed
wanted=$needed
has_suitesparse || wanted="$wanted libsuitesparse-dev"
if [ -n "$wanted" ] && command -v apt-get >/dev/null; then
    install $wanted || true  # what is still missing is reported below
    find_needed
fi

if [ -n "$needed" ]; then
    echo "opfpy needs a C compiler, and Python with venv and its headers. Missing, by Debian's names:$needed" >&2
    exit 1
fi
if ! python_does 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "opfpy needs Python 3.11 or later, not $("$python" -V). Name one: make PYTHON=python3.12" >&2
    exit 1
fi
has_suitesparse || echo 'SuiteSparse is missing: all but linear_solver="ldl" will work. See docs/installing.md.' >&2
