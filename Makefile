PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# EPICS broadcasts unless told otherwise. The demo, tests and benchmarks also choose free ports.
export EPICS_CA_AUTO_ADDR_LIST := NO
export EPICS_CA_ADDR_LIST := 127.0.0.1
export EPICS_CAS_INTF_ADDR_LIST := 127.0.0.1
export EPICS_CAS_AUTO_BEACON_ADDR_LIST := NO
export EPICS_CAS_BEACON_ADDR_LIST := 127.0.0.1
export EPICS_PVA_AUTO_ADDR_LIST := NO
export EPICS_PVA_ADDR_LIST := 127.0.0.1
export EPICS_PVAS_INTF_ADDR_LIST := 127.0.0.1
export EPICS_PVAS_AUTO_BEACON_ADDR_LIST := NO
export EPICS_PVAS_BEACON_ADDR_LIST := 127.0.0.1
# Each IOC is five processes, which would otherwise all compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow acctst lint bench soak docs

demo: $(VENV)/.pva
	$(BIN)/arrayioc demo

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist loadfile

test-slow: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist loadfile -m slow -k "not acctst"

acctst: $(VENV)/.test
	$(BIN)/pytest -m slow -k acctst

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed

soak: $(VENV)/.test
	$(BIN)/python -m benchmarks.soak

docs: $(VENV)/.test
	$(BIN)/arrayioc pvs --markdown > docs/reference/pvs.md
	PYTHONPATH=. $(BIN)/python docs/figures.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# The stamp's name is that of the extra which it installs.
$(VENV)/.pva $(VENV)/.test $(VENV)/.bench: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$(subst .,,$(@F))]"
	touch $@
