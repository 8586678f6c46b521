PYTHON ?= python3
VENV ?= .venv
DEVICE ?= cpu
OLDEST := .venv-oldest
BIN := $(VENV)/bin
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: run test test-slow test-oldest lint bench check-install

run: $(VENV)/.run  ## One screen of baselines and verdicts, and the local audit report in ./report
	$(BIN)/swarmenv audit --baselines --device $(DEVICE) --out report

test: $(VENV)/.dev
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.dev  ## Other libraries' trainers, the GPU kernels' compilation, and the like
	$(PYTEST) -m slow

test-oldest: $(OLDEST)/.dev  ## All tests, and BenchMARL's, with each dependency at its lower bound
	NUMBA_CACHE_DIR=$(OLDEST)/kernels $(subst $(BIN)/,$(OLDEST)/bin/,$(PYTEST))

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

bench: $(VENV)/.dev
	$(BIN)/swarmenv bench

check-install: $(VENV)/.dev  ## Build the sdist and the wheel, and use the wheel from an empty folder
	bash .ci/check-install $(BIN)/python

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[all]"
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e ".[dev]"
	touch $@ $(VENV)/.run

$(OLDEST)/.dev: pyproject.toml constraints.txt .ci/oldest.py
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python .ci/oldest.py > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet --no-compile -c constraints.txt -c $(OLDEST)/bounds.txt -e ".[dev,benchmarl]"
	touch $@
