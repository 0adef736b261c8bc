PYTHON ?= python3
BIN := .venv/bin
# PINS=constraints.txt installs the versions that were tested.
INSTALL := $(BIN)/python -m pip install --quiet $(if $(PINS),--constraint $(PINS))

.PHONY: demo test lint test-container test-slurm

demo: .venv/installed
	$(BIN)/vieeg-demo demo

test: .venv/installed-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# These two need root on Debian, and install their tools.
test-container: .venv/installed
	tools/test_container.sh

test-slurm: .venv/installed
	tools/test_slurm.sh

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	touch .venv/installed $@
