PYTHON ?= python3
BIN := .venv/bin
SUITE ?= synthetic
TASK ?= $(if $(filter real networks,$(SUITE)),provisioning,planning)
RESULTS_synthetic := results$(if $(filter planning,$(TASK)),,/$(TASK))
RESULTS_real := results/real$(if $(filter provisioning,$(TASK)),,-$(TASK))
RESULTS_networks := results/networks$(if $(filter provisioning,$(TASK)),,-$(TASK))

.PHONY: install leaderboard test test-slow lint docs tutorial benchmarks agents lookahead

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	@echo "Compiling the kernels"
	@$(MAKE) --no-print-directory -j 2 kernels-planning kernels-provisioning
	touch $@

kernels-%:
	@ISAC_GYM_CACHE=off $(BIN)/python -c "import gymnasium, isac_gym as g; from isac_gym.agents import VectorRelativeAction; \
		tiny = g.Scenario(world={'windows': 2}, twin={'guard': True}); \
		g.leaderboard(None, tiny, task='$*', seeds=1, forecaster='linear'); \
		envs = VectorRelativeAction(gymnasium.make_vec('isac_gym/' + '$*'.title() + '-v0', 1, scenario=tiny, forecaster='linear')); \
		newest = gymnasium.make_vec(g.tasks.find_task('$*').versions[-1].env_id, 1, scenario=tiny, forecaster='linear'); \
		[(each.reset(seed=0), each.step(each.action_space.sample())) for each in (envs, newest)]"

leaderboard: install
	$(BIN)/isac-gym leaderboard --task $(TASK) --suite $(SUITE) --jobs 2 --out $(RESULTS_$(SUITE))

# Two workers fill two cores, so each gets one thread. Bytecode spares every subprocess from parsing our source.
test: MARKED = not slow
test-slow: MARKED = slow
test test-slow: install
	$(BIN)/python -m compileall -q isac_gym baselines agents
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal -m "$(MARKED)"

# mypy and import-linter need the installed layout, where baselines/ and agents/ lie inside isac_gym/.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/python -m pip install --quiet --no-deps --target build/stage .
	cd build/stage && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p isac_gym
	cd build/stage && ../../$(BIN)/lint-imports --no-cache --no-logo ../../pyproject.toml

# Any warning fails the build: a broken link or anchor, or a public name that the API reference lacks.
docs: install
	rm -rf build/docs build/doctrees
	$(BIN)/python -m sphinx --quiet --fail-on-warning --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

# The notebook is stored with its outputs. This runs it and stores new ones.
tutorial: install
	$(BIN)/python -c "import nbclient, nbformat; path = 'docs/tutorial.ipynb'; \
		nbformat.write(nbclient.execute(nbformat.read(path, 4), record_timing=False, coalesce_streams=True), path)"

SCENARIOS_planning := paper dense frequent-drift gradual-drift surge random
OPTIONS_planning_ppo := --steps 3000000
OPTIONS_planning_sac := --steps 400000
SCENARIOS_provisioning := paper frequent-drift surge weekly events varied $(sort $(wildcard agents/shipped/provisioning/worlds/*.toml))
OPTIONS_provisioning_ppo := --settings agents/shipped/provisioning/settings.toml
OPTIONS_provisioning_sac := $(OPTIONS_provisioning_ppo)

agents: agent-ppo agent-sac

# These are for provisioning alone, and have their own algorithm and scenarios.
agent-ppo-bare agent-ppo-v1 agent-backprop agent-generalist agent-learned-mpc: TASK = provisioning
agent-ppo-bare agent-ppo-v1: ALGO = ppo
agent-ppo-bare: SCENARIOS_provisioning = paper frequent-drift surge weekly events varied
OPTIONS_provisioning_ppo-bare := --settings agents/shipped/provisioning/bare.toml
agent-ppo-v1 agent-learned-mpc: SCENARIOS_provisioning = auckland
OPTIONS_provisioning_ppo-v1 := --env-version 1

TRAIN = $(BIN)/isac-gym train --task $(TASK) --algo $(or $(ALGO),$*) --seed 0 \
	$(addprefix --scenario ,$(SCENARIOS_$(TASK))) $(OPTIONS_$(TASK)_$*) --out
agent-backprop agent-generalist: TRAIN = ISAC_GYM_CACHE=off $(BIN)/python -m isac_gym.agents.building.$*

agent-%: install
	rm -rf runs/shipped-$(TASK)-$*
	$(TRAIN) runs/shipped-$(TASK)-$*
	mkdir -p agents/shipped/$(TASK)/$*
	cp runs/shipped-$(TASK)-$*/agent.json runs/shipped-$(TASK)-$*/actor.safetensors agents/shipped/$(TASK)/$*/

# This replaces the weights of the look-ahead's error network, on which every stored agent depends.
lookahead: install
	$(BIN)/python -m isac_gym.agents.building.lookahead

# Two benchmarks compare us with peers: other projects, which must not get into .venv and its tests.
# The peers' environment holds only them, and finds everything else in .venv.
# mobile-env asks for pygame, which would hide the pygame-ce that serves it as well. Hence --no-deps.
PEERS := .venv-peers
SITE_PACKAGES := -c "import sysconfig; print(sysconfig.get_path('purelib'))"

$(PEERS)/installed: .venv/installed benchmarks/peers.txt
	$(BIN)/python -m venv --clear $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --no-deps -r benchmarks/peers.txt
	echo "import site; site.addsitedir('$$($(BIN)/python $(SITE_PACKAGES))')" > "$$($(PEERS)/bin/python $(SITE_PACKAGES))/isac-gym.pth"
	touch $@

BENCHMARKS := startup warm_speeds stepping scaling closed_form leaderboards forecasts provisioning training loading \
	floating_cars plan_replay plan_ranges plan_speed load_speed planner_speed small_tables coverage_check odd_networks \
	provisioning_v1 learned_forecast real_training cusum_check tune_detectors training_rows_check sweep_speed \
	changed_model service_level generalist backprop_speed discrete_menu

# One after another, even under make -j, since they measure time.
benchmarks:
	for name in $(BENCHMARKS); do $(MAKE) --no-print-directory benchmark-$$name || exit 1; done

benchmark-stepping benchmark-learned_forecast: benchmark-%: $(PEERS)/installed
	$(PEERS)/bin/python benchmarks/$*.py

benchmark-%: install
	$(BIN)/python benchmarks/$*.py
