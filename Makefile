# Each target sets up what it needs in .venv, with the Python named by PYTHON (3.11 or later).
PYTHON ?= python3
BIN := .venv/bin
# A worker grows to 2 GB. With memory to spare, give ARGS="--maxprocesses 8".
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 2 --dist worksteal

# Bytecode is written as modules are first imported. The tests start many processes, and without it
# each would compile NumPy and PyTorch from source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-long test-all lint arm

run: .venv/base
	$(BIN)/racing drive $(ARGS)

test: .venv/dev
	$(PYTEST) -m "not gpu and not long" $(ARGS)

test-long: .venv/dev
	$(PYTEST) -m "long and not gpu" $(ARGS)

test-all: .venv/dev
	$(PYTEST) $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

arm: .venv/dev
	HOST_PYTHON=$(BIN)/python tests/arm/run

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@
