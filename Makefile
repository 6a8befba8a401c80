PYTHON ?= python3
BIN := .venv/bin
LOCK := $(BIN)/uv pip compile pyproject.toml --quiet --generate-hashes --universal --python-version 3.11 --no-header --no-annotate

.PHONY: run test lint bench papers lock

run: .venv/runtime  ## Start the service; pass flags as ARGS="--port 9000"
	$(BIN)/corridor serve $(ARGS)

test: .venv/dev  ## Run the tests; pass pytest's flags as ARGS
	$(BIN)/python -m pytest -n 4 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

bench: .venv/dev  ## Print each speed figure beside its peer
	$(BIN)/python -m benchmarks

papers: .venv/dev  ## Rerun the experiments of the five papers
	$(BIN)/python -m benchmarks.papers

lock: .venv/dev  ## After a change to the dependencies in pyproject.toml
	$(LOCK) -o requirements.txt
	$(LOCK) --extra dev --constraint requirements.txt -o requirements-dev.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Corridor needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv .venv

.venv/runtime: requirements.txt pyproject.toml | $(BIN)/pip
	@echo "Installing Corridor into .venv; this takes a minute, once"
	$(BIN)/pip install --quiet --require-hashes -r requirements.txt
	$(BIN)/pip install --quiet --no-deps --editable .
	@touch $@

.venv/dev: requirements-dev.txt .venv/runtime
	$(BIN)/pip install --quiet --require-hashes -r requirements-dev.txt
	@touch $@
