# Each target does its own set-up. On Windows, use the pip lines of the README.
PYTHON ?= python3
BIN := .venv/bin

# The tests start many programs, each of which would compile all of the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-windows lint bench qt

demo: .venv/.product
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then sh scripts/qt-libraries.sh window || true; fi
	$(BIN)/sipmlab demo

# Many tests wait for an instrument, so two cores keep three busy. The fault sequences run alone: they judge
# the ramp by when an emulator reads each step, and one that is starved reads two at once.
ALONE := tests/daq/hardware/test_fault_sequences.py
test: .venv/.dev qt
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 3 --dist worksteal --ignore $(ALONE)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q $(ALONE)

# ONLY names some tests, as pytest takes them. WINDOWS is where the Windows Python is kept.
WINDOWS ?= .windows
PROCESSES ?= auto
test-windows: | $(BIN)/pip
	@PIP=$(BIN)/pip sh scripts/test-windows.sh "$(WINDOWS)" $(PROCESSES) $(ONLY)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev qt
	$(BIN)/python -m benchmarks $(ONLY)

qt:
	@sh scripts/qt-libraries.sh tests

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "sipmlab needs Python 3.11 or later. Name one: make PYTHON=python3.12 $(MAKECMDGOALS)"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	@touch $@

# Most modules of the test packages are never imported, and compiling them takes a minute.
.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile -e '.[dev]'
	@touch $@ .venv/.product
