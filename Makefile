# Both targets set up all they need in .venv. Example: make run ARGS="case=33 radiality=parent"
PYTHON ?= python3
ARGS ?= case=119 radiality=dual
BIN := .venv/bin
# Without cached bytecode, every process that a test starts takes seconds to import its libraries.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test dev

run: .venv/installed
	$(BIN)/python -m pipeline $(ARGS)

test: dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal

dev: .venv/installed-dev

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --no-compile -e '.[dev]'
	touch $@ .venv/installed
