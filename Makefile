# Each target sets up the environment that it needs.
PYTHON ?= python3
VENV ?= .venv
# Extra requirements, such as the oldest supported releases.
PINS ?=
# For the speed benchmark: the Python of another environment, which holds adelie and glum.
PEERS ?=
BIN = $(VENV)/bin
OLDEST = $(shell sed -n '/^install_requires/,/^$$/s/>=/==/p' setup.cfg) matplotlib==3.6 scikit-learn==1.3

.PHONY: demo test test-oldest lint install-check benchmarks table1 docs site clean

demo: $(VENV)/.package
	$(BIN)/python docs/demo.py

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

test-oldest:
	$(MAKE) test VENV=.venv-oldest PINS="$(OLDEST)"

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

install-check:
	PYTHON=$(PYTHON) bash .ci/install-check

benchmarks: $(VENV)/.benchmarks
	$(BIN)/python -m benchmarks.speed.fits $(if $(PEERS),--peers $(PEERS))
	$(BIN)/python -m benchmarks.accuracy.fit
	$(BIN)/python -m benchmarks.accuracy.selection
	$(BIN)/python -m benchmarks.accuracy.gaps
	$(BIN)/python -m benchmarks.accuracy.raw_frames
	$(BIN)/python -m benchmarks.accuracy.averages
	$(BIN)/python -m benchmarks.intervals.corrected
	$(BIN)/python -m benchmarks.intervals.debiased
	$(BIN)/python -m benchmarks.intervals.calibration
	$(BIN)/python -m benchmarks.accuracy.runaway
	$(BIN)/python -m benchmarks.accuracy.expansion
	$(BIN)/python -m benchmarks.intervals.debiased_terms
	$(BIN)/python -m benchmarks.intervals.curves
	$(BIN)/python -m benchmarks.intervals.groups
	$(BIN)/python -m benchmarks.intervals.survival
	$(BIN)/python -m benchmarks.intervals.two_phase
	$(BIN)/python -m benchmarks.accuracy.validation
	$(BIN)/python -m benchmarks.checks.low_reliability
	$(BIN)/python -m benchmarks.checks.clean_data
	$(BIN)/python -m benchmarks.safeguards.fit
	$(BIN)/python -m benchmarks.safeguards.debiased
	$(BIN)/python -m benchmarks.safeguards.debiased --close-calls

table1: $(VENV)/.all
	$(BIN)/python -m meboost_sm.study

# Rewrites the outputs and pictures in the README and docs from their examples.
docs: $(VENV)/.test
	$(BIN)/python tests/test_docs.py

site: $(VENV)/.site
	$(BIN)/mkdocs build

clean:
	rm -rf .venv .venv-oldest site build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e . $(PINS)
	touch $@

$(VENV)/.%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]" $(PINS)
	touch $@
