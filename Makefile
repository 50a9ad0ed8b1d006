PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALLED = $(VENV)/.installed
OLD_DUCKDB = $(VENV)/duckdb-1.0
# Formats and lints the report's JavaScript and CSS. Only developers need Node.js.
BIOME = npx --yes --prefer-offline @biomejs/biome@2.6.11
SITE = $(BIN)/mkdocs build --config-file .mkdocs.yml
APART = $(foreach name,jupyter pandapower pypsa,$(VENV)/apart/$(name)/.installed)

.PHONY: demo test test-all test-quick test-packages lint lint-python lint-browser format docs pins bench test-cluster bench-cluster

# pip would compile on one core, and libraries' own tests too. Some ship files that are not meant to compile.
$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable ".[dev]"
	-$(BIN)/python -m compileall -qq -j 0 -x /tests/ $(VENV)/lib
	touch $@

# The oldest DuckDB that the warehouse must open in. It has no wheel after Python 3.12, and then its tests skip.
$(OLD_DUCKDB)/.installed: | $(INSTALLED)
	-$(BIN)/python -m pip install --quiet --no-deps --only-binary :all: --target $(OLD_DUCKDB) duckdb==1.0.0 && touch $@

# Packages that tests/api tries ours with, each in a folder of its own. pandapower needs pandas 2 and PyPSA pandas 3,
# and pandera would import PyPSA's xarray and geopandas in every other test.
INSTALL_APART = $(BIN)/python -m pip install --quiet --no-deps --no-compile --target $(@D)
$(VENV)/apart/%/.installed: tests/api/packages/%.txt constraints.txt | $(INSTALLED)
	rm -rf $(@D)
	$(INSTALL_APART) --constraint constraints.txt --requirement $<
	$(if $(filter pandapower,$*),$(INSTALL_APART) pandas==2.3.3)
	touch $@

demo: $(INSTALLED)
	$(BIN)/tpm demo

# Three at a time on two cores, since the test of Dagster's daemon spends minutes waiting for its ticks.
PYTEST = $(BIN)/pytest -n 3 --dist worksteal
test: test-packages
	$(PYTEST) -m "not slow"

test-all: test-packages
	$(PYTEST)

# Compiled as pip would, since many tests start `tpm` and Python may be set not to keep bytecode.
test-packages: $(INSTALLED) $(OLD_DUCKDB)/.installed $(APART)
	$(BIN)/python -m compileall -q tpm_pipeline assets

# The methods, on frames and arrays.
QUICK = $(addprefix tests/, \
	tracing/test_customers.py tracing/test_measures.py rentals/test_ftr.py tariffs/test_irish_tariff.py \
	investments/test_horizon.py investments/test_market_steps.py investments/test_reliability.py \
	investments/test_ledger_properties.py market_model/test_solver.py market_model/test_inflows.py \
	market_model/test_comparison.py market_model/test_expansion.py sources/test_cells.py test_docs.py)

test-quick: $(INSTALLED)
	$(BIN)/pytest -n 2 $(QUICK)

lint: lint-python lint-browser

lint-browser:
	$(BIOME) ci --error-on-warnings --colors=off

# mypy and import-linter need assets/ and sql/ inside the package, where they are once installed.
lint-python: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lint && mkdir -p build/lint
	cp -R tpm_pipeline pyproject.toml build/lint && cp -R assets sql build/lint/tpm_pipeline
	cd build/lint && $(abspath $(BIN))/mypy --cache-dir ../../.mypy_cache tpm_pipeline
	cd build/lint && $(abspath $(BIN))/lint-imports --no-cache
	$(SITE)

format: $(INSTALLED)
	$(BIN)/ruff check --fix --exit-zero --quiet .
	$(BIN)/ruff format .
	$(BIOME) check --write

docs: $(INSTALLED)
	$(BIN)/python -m tests.test_docs
	$(SITE)

# After adding or changing an asset: pin the graph, and what each step's version gives.
pins: $(INSTALLED)
	$(BIN)/python -m tests.automation.test_graph
	$(BIN)/python -m tests.releases.versions

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks $(ONLY)

# dagster-celery decides which Dagster it runs with, so the cluster has an environment of its own.
CLUSTER = .venv-cluster
SUDO = $(shell [ "$$(id -u)" = 0 ] || echo sudo)

$(CLUSTER)/.installed: pyproject.toml deploy/constraints.txt
	command -v redis-server && ls /usr/lib/postgresql/*/bin/initdb || \
		($(SUDO) apt-get update && $(SUDO) apt-get install --yes redis-server postgresql)
	$(PYTHON) -m venv $(CLUSTER)
	$(CLUSTER)/bin/python -m pip install --quiet --constraint deploy/constraints.txt --editable ".[cluster]" pytest
	touch $@

test-cluster: $(CLUSTER)/.installed
	$(CLUSTER)/bin/pytest tests/cluster/check_backfill.py

bench-cluster: $(CLUSTER)/.installed
	$(CLUSTER)/bin/python -m tests.cluster.throughput
