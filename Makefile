PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# One notebook reads files that are not in the repository.
HAS_SERIES := $(wildcard $(SERIES_FOLDER)/chicagoNMMAPS.rda)
NOTEBOOKS := $(filter-out $(if $(HAS_SERIES),,%_when_it_matters.ipynb),$(wildcard notebooks/*.ipynb))

.PHONY: demo test lint docs notebooks install

demo: install
	$(BIN)/bayes-cq demo

# Two workers share the cores, and PyMC's small systems stall on BLAS's threads.
test: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: install
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/sphinx-build --quiet --fail-on-warning docs docs/_build

notebooks: install
	OPENBLAS_NUM_THREADS=1 PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter-execute $(NOTEBOOKS)

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "bayes_cq needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12 demo")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
