PYTHON ?= python3
VENV ?= .venv
DEVICE ?= cpu
# Another torch than that of constraints.txt, for instance for an older driver. Later calls keep it.
#   make run TORCH_VERSION=2.8.0
#   make run TORCH_INDEX=https://download.pytorch.org/whl/cu126   (torch up to 2.14, cards up to Hopper)
TORCH_VERSION ?=
TORCH_INDEX ?=
OLDEST := .venv-oldest
BIN := $(VENV)/bin
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder
CHOSEN := $(VENV)/torch.txt
PINS = $$(test -f $(CHOSEN) && echo $(CHOSEN) || echo constraints.txt)
# A stamp that is named after the choice, so that a new choice installs again.
TORCH := $(if $(TORCH_VERSION)$(TORCH_INDEX),$(VENV)/.torch-$(firstword $(shell echo '$(TORCH_VERSION) $(TORCH_INDEX)' | cksum)))

.PHONY: run test test-slow test-oldest lint bench docs pictures check-install

run: $(VENV)/.run  ## One screen of baselines and verdicts, and the local audit report in ./report
	$(BIN)/swarmenv audit --baselines --device $(DEVICE) --out report

test: $(VENV)/.dev
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.dev  ## Other libraries' trainers, the GPU kernels' compilation, and the like
	$(PYTEST) -m slow

test-oldest: $(OLDEST)/.dev  ## All tests, and BenchMARL's, with each dependency at its lower bound, torch too
	NUMBA_CACHE_DIR=$(OLDEST)/kernels $(subst $(BIN)/,$(OLDEST)/bin/,$(PYTEST))

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

bench: $(VENV)/.dev
	$(BIN)/swarmenv bench

docs: $(VENV)/.dev  ## The manual as a site, in build/docs
	$(BIN)/sphinx-build -W --keep-going -b html docs build/docs

pictures: $(VENV)/.dev  ## Remake the manual's pictures
	$(BIN)/python docs/pictures.py

check-install: $(VENV)/.dev  ## Build the sdist and the wheel, and use the wheel from an empty folder
	bash .ci/check-install $(BIN)/python

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Debian 12's pip, 23.0.1, cannot install from torch's own index.
$(VENV)/.torch-%: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --upgrade pip
	$(BIN)/python -m pip install --quiet --force-reinstall $(if $(TORCH_INDEX),--index-url '$(TORCH_INDEX)') \
		$(if $(TORCH_VERSION),'torch==$(TORCH_VERSION)',-c constraints.txt torch)
	$(if $(TORCH_VERSION),echo 'torch==$(TORCH_VERSION)' > $(CHOSEN),rm -f $(CHOSEN))
	rm -f $(VENV)/.torch-*
	touch $@

$(VENV)/.run: pyproject.toml constraints.txt $(TORCH) | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c $(PINS) -e ".[all]"
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt $(TORCH) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -c $(PINS) -e ".[dev]"
	touch $@ $(VENV)/.run

$(OLDEST)/.dev: pyproject.toml .ci/oldest.py
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python .ci/oldest.py > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet --no-compile -c $(OLDEST)/bounds.txt -e ".[dev,benchmarl]"
	touch $@
