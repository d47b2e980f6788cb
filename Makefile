PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint wheel-check benchmarks docs

demo: .venv/installed
	$(BIN)/festpunkt demo

# xdist would start with the files that have most tests, and leave the slow test_flows.py to last.
test: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds the wheel, installs it alone in a new environment, and runs the demo outside the checkout.
wheel-check: .venv/installed-dev
	work=$$(mktemp -d) && trap 'rm -rf "$$work"' EXIT && \
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir "$$work" . && \
	$(PYTHON) -m venv "$$work/env" && \
	"$$work/env/bin/pip" install --quiet -c constraints.txt "$$work"/festpunkt-*.whl && \
	cd "$$work" && touch config.py && env/bin/python -c "import festpunkt; festpunkt.__version__" && \
	env/bin/festpunkt demo

benchmarks: .venv/installed-dev
	$(BIN)/python -m tests.benchmarks

docs: .venv/installed
	$(BIN)/python docs/generate.py

.venv/installed: pyproject.toml constraints.txt pipelines/festpunkt/__init__.py
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[pdf]"
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@
