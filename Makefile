PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test bench

demo: .venv/.train
	$(BIN)/storage-env train --task Generation-v0

# The tests run in parallel, so each keeps to one thread.
test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist worksteal

bench: .venv/.bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/solver.py
	$(BIN)/python benchmarks/reader.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.train: EXTRAS := train
.venv/.test: EXTRAS := train,ray,test
.venv/.bench: EXTRAS := train,bench
.venv/.train .venv/.test .venv/.bench: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[$(EXTRAS)]"
	touch $@
