PYTHON ?= python3
VENV ?= .venv
DRAWS ?= 2016
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: basin test test-slow test-internals test-all crosscheck lint docs notebooks peers benchmark

basin: $(VENV)/.core
	$(BIN)/oscred basin -o map.nc --force

test: $(VENV)/.with-test
	$(PYTEST) -m 'not exhaustive$(if $(SLOW),, and not slow)'

test-slow: $(VENV)/.with-test
	$(PYTEST) -m slow

test-internals: $(VENV)/.with-test
	$(if $(JAX),$(BIN)/python -m pip install --quiet 'jax==$(JAX).*')
	$(PYTEST) -m 'not slow' tests/compiler tests/solve/test_loops.py tests/solve/test_tape.py tests/batch \
		tests/memory/test_classics.py::test_a_delay_from_three_histories

test-all: $(VENV)/.with-test
	$(PYTEST)

crosscheck: $(VENV)/.core
	PYTHONPATH=tests $(BIN)/python -m crosscheck --draws $(DRAWS)
	PYTHONPATH=tests $(BIN)/python -m crosscheck --memory --draws $$(($(DRAWS) / 2))
	PYTHONPATH=tests $(BIN)/python -m crosscheck --networks --draws $$(($(DRAWS) / 4))
	PYTHONPATH=tests $(BIN)/python -m crosscheck --real --draws $$(($(DRAWS) / 4))
	PYTHONPATH=tests $(BIN)/python -m crosscheck --matrices --draws $$(($(DRAWS) / 4))
	PYTHONPATH=tests $(BIN)/python -m crosscheck --signals --draws $(DRAWS)
	PYTHONPATH=tests $(BIN)/python -m crosscheck --diagrams --draws $$(($(DRAWS) / 9))
	PYTHONPATH=tests $(BIN)/python -m crosscheck --planes --draws $$(($(DRAWS) / 32))

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/pyright --pythonpath $(BIN)/python

docs: $(VENV)/.with-docs
	$(BIN)/zensical build --clean --strict

notebooks: $(VENV)/.with-notebooks
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace notebooks/*.ipynb
	$(BIN)/python notebooks/without_progress.py

peers: $(VENV)/.with-peers

benchmark: $(VENV)/.core
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("oscred needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --only-binary heyoka --editable '.[$*]'
	@touch $@
