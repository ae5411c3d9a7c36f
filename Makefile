# Each target installs what it lacks: system packages, .venv, and opfpy itself. See CONTRIBUTING.md.

PYTHON ?= python3
# A build other than the usual one has its own folder, and perhaps options for Meson.
BUILD ?= build
SETUP ?=

VENV := $(CURDIR)/.venv
export PATH := $(VENV)/bin:$(PATH)
PIP := .venv/bin/python -m pip install --quiet --disable-pip-version-check
# Cython by its whole path, so that an import can rebuild a kernel while .venv is not activated.
INSTALL = CYTHON="$(VENV)/bin/cython" $(PIP) --no-build-isolation -Cbuild-dir=.venv/$(BUILD) $(SETUP:%=-Csetup-args=%)
PYTEST := .venv/bin/pytest --numprocesses=auto --maxprocesses=4
CYTHON_FILES := $(shell find src -name '*.pyx' -o -name '*.pxi' -o -name '*.pxd')
COMPILED := meson.build meson.options $(CYTHON_FILES) $(shell find src -name '*.[ch]' -o -name meson.build)

.PHONY: demo quick test lint docs examples clang cross bench dist clean
.NOTPARALLEL:
.PRECIOUS: .venv/group-%

demo: .venv/opfpy-$(BUILD)
	.venv/bin/opfpy solve ieee118

quick: .venv/opfpy-$(BUILD) .venv/group-test
	$(PYTEST) -m "not slow"

test: .venv/opfpy-$(BUILD) .venv/group-test .venv/group-lint
	$(PYTEST)

lint: .venv/group-test .venv/group-lint
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/cython-lint $(CYTHON_FILES)
	.venv/bin/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	.venv/bin/check-jsonschema --builtin-schema vendor.citation-file-format CITATION.cff
	.venv/bin/mypy

docs: .venv/opfpy-$(BUILD) .venv/group-docs
	rm -rf build/site
	.venv/bin/sphinx-build --quiet --fail-on-warning docs build/site
	@echo "Open build/site/index.html"

examples: .venv/opfpy-$(BUILD) .venv/group-test
	.venv/bin/python -m tools.examples

clang: .venv/group-test
	sh tools/system_packages.sh --install clang
	CC=clang $(MAKE) BUILD=build-clang .venv/opfpy-build-clang
	$(PYTEST) tests/opfcore

cross: .venv/opfpy-$(BUILD)
	sh tools/system_packages.sh --install gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user \
	    gcc-mingw-w64-x86-64-win32 clang wine wine64
	.venv/bin/python tools/cross/check.py

# On a plain install: an editable one looks for changed kernels at each start, which would be timed too.
bench: .venv/group-base .venv/group-bench
	@rm -f .venv/opfpy-*
	$(INSTALL) .
	.venv/bin/pytest bench --benchmark-quiet --write-docs

dist: .venv/group-dist
	rm -rf dist build/unrepaired
	.venv/bin/python -m build --outdir build/unrepaired -Csetup-args=-Dsuitesparse=enabled
	.venv/bin/python tools/repair_wheel.py build/unrepaired/*.whl dist
	mv build/unrepaired/*.tar.gz dist

clean:
	rm -rf .venv build dist

.venv/ready:
	sh tools/system_packages.sh $(PYTHON)
	$(PYTHON) -m venv .venv
	$(PIP) "pip>=25.1"
	@touch $@

.venv/group-%: pyproject.toml .venv/ready
	$(PIP) --no-compile --group $*
	@touch $@

# The stamp says which build is installed.
.venv/opfpy-$(BUILD): .venv/group-base $(COMPILED)
	@echo "Building opfpy; the first time takes a minute or two."
	@rm -f .venv/opfpy-*
	$(INSTALL) -Ceditable-verbose=true --editable .
	@touch $@
