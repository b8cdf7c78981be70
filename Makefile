PYTHON ?= python3
BIN := .venv/bin
# Each test process gets one core; more threads for linear algebra would only contend.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4

.PHONY: install run test slow lint benchmark schema figure

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "microsim needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[cluster,dev]'
	touch $@

run: install
	$(BIN)/microsim run scenarios/france.toml

test: install
	$(PYTEST)

slow: install
	$(PYTEST) -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: install
	$(BIN)/python benchmarks/simulation.py
	$(if $(MICROSIM_DATA),$(BIN)/python benchmarks/estimation.py "$(MICROSIM_DATA)/individual/cav.csv")
	$(BIN)/python benchmarks/portfolio.py
	$(BIN)/python benchmarks/queues.py
	$(BIN)/python benchmarks/cluster.py

schema: install
	$(BIN)/python -m microsim.scenario.json_schema > scenarios/scenario.schema.json

figure: run
	$(BIN)/python scripts/readme_figure.py outputs/france
