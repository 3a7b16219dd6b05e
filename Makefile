PYTHON ?= python3
BIN := .venv/bin

.PHONY: install leaderboard test lint benchmarks

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

leaderboard: install
	$(BIN)/isac-gym leaderboard --out results

test: install
	$(BIN)/python -m pytest -n 2 --dist loadfile

# mypy needs the installed layout, where baselines/ and agents/ lie inside isac_gym/.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/python -m pip install --quiet --no-deps --target build/stage .
	cd build/stage && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p isac_gym
