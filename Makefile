PYTHON ?= python3
BIN := .venv/bin
# PINS=constraints.txt installs the versions that were tested.
INSTALL := $(BIN)/python -m pip install --quiet $(if $(PINS),--constraint $(PINS))

# The numerical core, reading, cleaning and the interfaces; no test here builds a study.
QUICK := $(addprefix tests/, inverse measures physics simulation statistics parcellations files \
	private_api test_layout.py test_projection.py test_settings.py test_threads.py \
	anatomy/test_coregistration.py dataset/cap dataset/contents dataset/finding/test_marks.py \
	dataset/states dataset/tables dataset/signals/test_time.py derivatives/test_interface.py \
	methods/test_registry.py pipeline/opening preprocessing/test_cleaning.py preprocessing/ieeg \
	preprocessing/streaming validation/test_connectome.py validation/test_own_share.py \
	validation/test_scores.py validation/test_spectral.py)
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo quick test lint test-container test-slurm

demo: .venv/installed
	$(BIN)/vieeg-demo demo

quick: .venv/installed-test
	$(PYTEST) $(QUICK)

test: .venv/installed-test
	$(PYTEST)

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
