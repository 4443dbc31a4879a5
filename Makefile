PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Installed before the rest, so that it decides the build of torch. The README says how to ask for CPU only.
TORCH ?= torch==2.13.0

.PHONY: install run test test-all lint docs pretrained generalist

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "twr-gym needs Python 3.11 or newer; try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet $(TORCH)
	$(BIN)/python -m pip install --quiet -e '.[dev]'
	touch $@

run: install
	$(BIN)/python train.py $(ARGS)

PYTEST = $(BIN)/python -m pytest -n 2 --dist loadgroup

test: install
	$(PYTEST) -m "not slow" $(ARGS)

test-all: install
	$(PYTEST) $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: install
	$(BIN)/python -m pip install --quiet -e '.[docs]'
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env -c docs -d build/doctrees . build/site
	@echo "Open build/site/index.html"

# Runs the full benchmark in a new folder, and ships each id's best agent if it beats the present one.
RUN := runs/pretrained-$(shell date +%Y%m%d-%H%M%S)
pretrained: install
	$(BIN)/twr benchmark --out $(RUN) --export-best $(RUN)-best
	$(BIN)/python benchmarks/ship_better.py $(RUN)-best

# Trains `generalist` anew, and ships it if it beats the present one.
generalist: install
	$(BIN)/python benchmarks/train_generalist.py $(RUN)/generalist
	$(BIN)/python benchmarks/ship_better.py $(RUN)
