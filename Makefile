# Each target installs what it needs into .venv, so Python and a C++ compiler are enough to start.

PYTHON ?= python3
BIN := .venv/bin
CYTHON := $(shell find fleet_core fleet_beam -name '*.pyx' -o -name '*.pxd')
NATIVE := $(CYTHON) $(shell find fleet_core fleet_beam -name '*.h')
SANITIZED := build/sanitized

export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo setup test test-slow test-flink chaos lint fuzz benchmarks generated clean

demo: .venv/.package
	$(BIN)/fleet-beam demo

setup: .venv/.package .venv/.tools

test: setup
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal \
		-m "not (slow or flink or chaos)" $(ARGS)

test-slow: setup
	$(BIN)/python -m pytest -m "slow and not (flink or chaos)" $(ARGS)

# These two start Flink and Kafka on loopback, and need Java and Maven.
test-flink: setup
	$(BIN)/python -m pytest -m "flink and not chaos" $(ARGS)

chaos: setup
	$(BIN)/python -m pytest -m chaos $(ARGS)

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/cython-lint $(CYTHON)
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Looks for leaks in every compiled class, and opens damaged sketches, under AddressSanitizer.
# It makes a second build, and needs GCC.
RUNS ?= 20000
fuzz: setup
	FLEET_BEAM_SANITIZE=1 $(BIN)/python setup.py -q build -b $(SANITIZED) --build-lib $(SANITIZED)/lib
	cd $(SANITIZED)/lib && PYTHONPATH=$(CURDIR) PYTHONMALLOC=malloc \
		ASAN_OPTIONS=detect_leaks=1:leak_check_at_exit=0 \
		LD_PRELOAD="$$(g++ -print-file-name=libasan.so) $$(g++ -print-file-name=libstdc++.so)" \
		$(CURDIR)/$(BIN)/python -m tests.core.leaks $(RUNS)

benchmarks: setup
	$(BIN)/python -m benchmarks $(ARGS)

# The manual's tables of options and columns, and the Dataflow template's parameters.
generated: setup
	$(BIN)/python -m docs.generate

clean:
	rm -rf .venv build dist *.egg-info
	find fleet_core fleet_beam -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.package: pyproject.toml setup.py $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.tools: pyproject.toml | .venv/.package
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(BIN)/python -m pip install --quiet --group dev
	touch $@
