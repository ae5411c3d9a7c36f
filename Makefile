# Each target installs what it lacks: system packages, .venv, and opfpy itself. See docs/installing.md.

PYTHON ?= python3
VENV := $(CURDIR)/.venv
export PATH := $(VENV)/bin:$(PATH)
PIP := .venv/bin/python -m pip install --quiet --disable-pip-version-check
SOURCES := README.md meson.build meson.options $(shell find src -name __pycache__ -prune -o -print)

.PHONY: demo test lint bench dist clean
.NOTPARALLEL:
.PRECIOUS: .venv/group-%

demo: .venv/opfpy
	.venv/bin/opfpy solve ieee118

test: .venv/opfpy .venv/group-test
	.venv/bin/pytest --numprocesses=auto --maxprocesses=4

lint: .venv/group-test .venv/group-lint
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/cython-lint src/opfcore/*.pyx src/opfcore/*.pxi
	.venv/bin/mypy

bench: .venv/opfpy .venv/group-bench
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

.venv/opfpy: .venv/group-base $(SOURCES)
	@echo "Building opfpy; the first time takes a minute or two."
	$(PIP) --no-build-isolation -Cbuild-dir=.venv/build .
	@touch $@
