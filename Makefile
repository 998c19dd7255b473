PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n 2 --dist worksteal
BENCHMARKS := versus_jitcdde elementary_functions laws gain_study bias_study certificates selection selection_study \
	reading records log_study versus_sippy equation_study nonlinear_records fit_speed play page load sweep

.PHONY: run test test-all lint wheel bench pictures

run: .venv/installed
	$(BIN)/python app.py

test: .venv/browser-installed
	$(PYTEST) -m "not slow"

test-all: .venv/browser-installed
	$(PYTEST)

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

wheel: .venv/dev-installed
	$(BIN)/python -m build --wheel

bench: .venv/browser-installed
	$(BIN)/pip install -e ".[bench]"
	$(BIN)/pip install --no-deps sysidentpy==0.9.0  # its pins would downgrade NumPy
	for name in $(BENCHMARKS); do echo "== $$name"; $(BIN)/python -m benchmarks.$$name || exit 1; done

pictures: .venv/browser-installed
	$(BIN)/python -m benchmarks.pictures

.venv/installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -r requirements.txt -e .
	touch $@

.venv/dev-installed: .venv/installed requirements-dev.txt
	$(BIN)/pip install -r requirements-dev.txt
	touch $@

.venv/browser-installed: .venv/dev-installed
	sh .ci/install-browser $(BIN)
	touch $@
