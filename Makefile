PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable

# Many containers set this. Every process that a test starts would then compile each library anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint site pytest slow docs notebooks gallery bench clients floors

demo: .venv/.plain
	$(BIN)/storage-env train --task Tradeoff-v0 --algo value

test: .venv/.test
	$(MAKE) --jobs 2 --no-print-directory lint site pytest

lint:
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

# The tests run in parallel, so each keeps to one thread.
pytest:
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist worksteal

slow: .venv/.test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto -m slow

docs: .venv/.docs
	$(MAKE) --no-print-directory site

site:
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs docs/_build/html
	@echo "The site is at docs/_build/html/index.html"

notebooks: .venv/.docs
	OMP_NUM_THREADS=1 PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python docs/tutorials/execute.py

gallery: .venv/.docs
	$(BIN)/python docs/gallery/generate.py

bench: .venv/.bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/solver.py
	$(BIN)/python benchmarks/reader.py
	$(BIN)/python benchmarks/jax_training.py

# Each library gets an environment of its own, since their pins exclude each other.
clients:
	$(PYTHON) examples/clients/run.py

# Tests of each part that needs no torch, on the oldest versions that pyproject.toml allows.
floors:
	$(PYTHON) -m venv .venv/floors
	.venv/floors/bin/python -m pip install --quiet --constraint floors.txt --editable . \
		hypothesis mpmath pytest pytest-xdist xlwt
	OMP_NUM_THREADS=1 .venv/floors/bin/pytest --numprocesses auto tests/data \
		$(patsubst %,tests/env/test_%.py,physics ramps_and_prices rollout sources) \
		$(patsubst %,tests/baselines/test_%.py,plain_loop planning policies) \
		tests/sizing/test_size_command.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.test: EXTRAS := [train,jax,ray,docs,test]
.venv/.docs: EXTRAS := [train,jax,docs]
.venv/.bench: EXTRAS := [train,jax,bench]
.venv/.plain .venv/.test .venv/.docs .venv/.bench: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".$(EXTRAS)"
	touch $@
