PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-quick test-slurm lint docs bench schemas

demo: $(VENV)/.product
	@$(BIN)/radarflow demo radarflow-demo --overwrite

test: $(VENV)/.tools
	$(BIN)/pytest -n 2

test-quick: $(VENV)/.tools
	$(BIN)/pytest -n 2 -m "not slow"

# It needs root, and Debian's slurmctld, slurmd, slurm-client and munge. It starts and stops them itself.
test-slurm: $(VENV)/.tools
	$(BIN)/pytest tests/slurm/on_slurm.py

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.tools
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.tools
	$(BIN)/python benchmarks/run.py $(ONLY)

schemas: $(VENV)/.product
	$(BIN)/radarflow schema -o schemas

$(VENV)/.product: pyproject.toml
	@$(PYTHON) -m venv $(VENV)
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

# azurite is Azure's emulator. Without npm, its tests skip.
$(VENV)/.tools: $(VENV)/.product
	$(BIN)/pip install --quiet --editable ".[test,lint,docs]"
	if command -v npm >/dev/null; then npm install --silent --ignore-scripts --prefix $(VENV) azurite@3; fi
	touch $@
