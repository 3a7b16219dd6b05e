PYTHON ?= python3
BIN := .venv/bin

.PHONY: install leaderboard test lint benchmarks agents

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	@echo "Compiling the kernels"
	@ISAC_GYM_CACHE=off $(BIN)/python -c "import isac_gym as g; g.leaderboard(None, g.Scenario(world={'windows': 2}), seeds=1, forecaster='linear')"
	touch $@

leaderboard: install
	$(BIN)/isac-gym leaderboard --jobs 2 --out results

test: install
	$(BIN)/python -m pytest -n 2 --dist loadfile

# mypy and import-linter need the installed layout, where baselines/ and agents/ lie inside isac_gym/.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/python -m pip install --quiet --no-deps --target build/stage .
	cd build/stage && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p isac_gym
	cd build/stage && ../../$(BIN)/lint-imports --no-cache --no-logo ../../pyproject.toml

ALL_SCENARIOS := $(addprefix --scenario ,paper dense frequent-drift gradual-drift surge random)
STEPS_ppo := 3000000
STEPS_sac := 400000

agents: agent-ppo agent-sac

agent-%: install
	rm -rf runs/shipped-$*
	$(BIN)/isac-gym train --algo $* $(ALL_SCENARIOS) --steps $(STEPS_$*) --seed 0 --out runs/shipped-$*
	mkdir -p agents/shipped/$*
	cp runs/shipped-$*/agent.json runs/shipped-$*/actor.safetensors agents/shipped/$*/

# mobile-env asks for pygame, which would overwrite the pygame-ce that is installed and serves it as well.
benchmarks: install
	$(BIN)/python -m pip install --quiet --no-deps mobile-env==2.1.0 shapely svgpath2mpl
	for name in stepping scaling closed_form training loading floating_cars coverage_check; do $(BIN)/python benchmarks/$$name.py || exit 1; done
