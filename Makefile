PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

SCENARIOS ?= 2000
SEED ?= 0
SEEDS ?= 100
TREE ?= .

.PHONY: run test slow-test cross-examine lint docs bench risk-coverage sumo ns3 lowest

run: $(VENV)/.base
	$(BIN)/platoon run --report

test: $(VENV)/.test
	$(BIN)/python -m compileall -q network nodes orchestrator
	$(BIN)/pytest -n 3 --dist worksteal

slow-test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal -m slow

cross-examine: $(VENV)/.test
	PYTHONPATH=$(TREE):tests $(BIN)/python -P -m cross_examination --scenarios $(SCENARIOS) \
		--seed $(SEED) $(if $(RELATIONS),--relations $(RELATIONS)) $(OPTIONS)

lint: $(VENV)/.lint $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.docs
	$(BIN)/mkdocs build
	@echo "Open build/manual/index.html"

bench: $(VENV)/.bench
	for script in benchmarks/*_speed.py benchmarks/memory.py benchmarks/*_coverage.py; do $(BIN)/python $$script || exit; done

risk-coverage: $(VENV)/.base
	$(BIN)/python benchmarks/risk_coverage.py $(SEEDS) $(CASES)

sumo: $(VENV)/.bench
	$(BIN)/python benchmarks/sumo_agreement.py

ns3: $(VENV)/.base
	$(BIN)/python benchmarks/ns3_agreement.py

lowest: $(VENV)/.lint
	UV=$(BIN)/uv UV_PYTHON=$(BIN)/python .ci/lowest $(VENV)-lowest

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip uninstall --quiet --yes setuptools  # unused; only Python 3.11 puts it there
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.%: $(VENV)/.base
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
