PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench bench-speed bench-cluster

demo: $(VENV)/ready-demo
	mkdir -p build
	$(BIN)/xemos fit example_nc/stations.nc -o build/fit.nc --window 40 --groups control
	$(BIN)/xemos compare example_nc/stations.nc --groups control --figure build/ranks.png

test: $(VENV)/ready-test
	$(BIN)/pytest

lint: $(VENV)/ready-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: bench-speed bench-cluster

bench-speed bench-cluster: bench-%: $(VENV)/ready-test
	$(BIN)/python tests/benchmarks/$*.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/ready-demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[plot]"
	touch $@

$(VENV)/ready-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@
