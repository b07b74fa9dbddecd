PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint

demo: .venv/.plain
	mkdir -p out
	$(BIN)/lithogen condition examples/wells.csv --grid 160 120 --origin 451000 6780000 --cell 25 25 \
		-n 100 -o out/demo.png --report out/demo.html

test: lint proto/node_modules examples/node/node_modules $(BIN)/mf6
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m pytest -n 2 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.plain: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[dev]"
	touch $@ .venv/.plain

# MODFLOW 6 is on conda-forge, and not on PyPI. Without it or micromamba, its tests skip, except in CI.
$(BIN)/mf6: | $(BIN)/python
	if ! command -v mf6 >/dev/null && command -v micromamba >/dev/null; then \
		micromamba create --yes --quiet --prefix "$(CURDIR)/.venv/modflow" --channel conda-forge modflow6 \
		&& ln -sf ../modflow/bin/mf6 $@; fi

# Without npm, the tests of `buf` and of the Node client skip, except in CI.
%/node_modules: %/package-lock.json
	if command -v npm >/dev/null; then npm ci --prefix $* --no-audit --no-fund && touch $@; fi
