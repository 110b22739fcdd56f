# Every target sets up what it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-lowest katex lint bench bench-quick notebooks

demo: .venv/has-core
	$(BIN)/python docs/demo.py

test: .venv/has-dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4

# The lowest versions that pyproject.toml allows, in an environment of their own.
test-lowest: .venv/has-lowest
	PATH="$(CURDIR)/.venv/lowest/bin:$$PATH" .venv/lowest/bin/python -m pytest -n auto --maxprocesses 4 $(ARGS)

# With this the tests also hand our LaTeX to the parser that notebooks use. It needs Node.js.
katex: | $(BIN)/python
	npm install --silent --no-save --prefix .venv katex@0.19

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/has-bench
	$(BIN)/python -m tests.benchmarks $(ARGS)

bench-quick: .venv/has-bench
	$(BIN)/python -m tests.benchmarks --quick $(ARGS)

notebooks: .venv/has-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter execute --inplace notebooks/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-lowest: pyproject.toml | $(BIN)/python
	test -d .venv/lowest || $(PYTHON) -m venv .venv/lowest
	$(BIN)/python -m tests.lowest > .venv/lowest/pins.txt
	.venv/lowest/bin/python -m pip install --quiet --requirement .venv/lowest/pins.txt --editable .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
