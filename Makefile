PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo check test lint install

# Train on M3 monthly with an embedded Ray, and show forecasts and their accuracy.
demo: .venv/demo-installed
	$(BIN)/python -m examples.demo

# The quick loop: lint, and every test that needs no Ray, server or browser.
check: lint
	$(BIN)/python -m pytest -q -m "not services"

test: .venv/dev-installed
	$(BIN)/python -m pytest

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/dev-installed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or newer is needed: run make with PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.PRECIOUS: .venv/%-installed
.venv/%-installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into .venv; this takes a few minutes the first time."
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@
