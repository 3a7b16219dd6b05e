import copy
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

import isac_gym
from isac_gym import InputError, Plan, tasks
from isac_gym.agents import DifferentiableEnv, GymAgent, RelativeReward, VectorRelativeReward, train

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
OUTSIDE = Path(__file__).parent / "outside"
QUICK = {"seeds": 1, "forecaster": "linear"}
VERSIONS = [("green", 0), ("green", 1), ("green-planning", 0), ("strict", 0), ("strict", 1), ("strict-planning", 0)]


@pytest.fixture(scope="module", autouse=True)
def own():
    envs = set(gym.registry)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "path", list(sys.path))
        patch.setattr(tasks, "_registered", {})
        tasks.find_task(f"{OUTSIDE / 'own_costs.py'}:Green")
        yield sys.modules["own_costs"]
    del sys.modules["own_costs"]
    for env_id in set(gym.registry) - envs:
        del gym.registry[env_id]


@pytest.fixture
def set_cost(own, monkeypatch):
    return lambda cost: monkeypatch.setattr(own.Adjustable, "cost", cost)


def made(task, version, scenario, envs=None, **options):
    env_id = tasks.find_task(task, version).env_id
    options |= {"scenario": scenario, "forecaster": "linear"}
    return gym.make(env_id, **options) if envs is None else gym.make_vec(env_id, envs, **options)


def actions(*shape):
    return np.random.default_rng(0).uniform(-0.5, 0.5, (*shape, 6)).astype(np.float32)


def rows_of(results):
    return {row["policy"]: row for row in results.rows}


def notices_of(results):
    return " ".join(notice["text"] for notice in results.document["notices"])


def by_hand(plan, info):
    return 2 * (1 - plan.comm_probability) + 0.03 * plan.subregion_radius_m + 0.5 * info["cost"] + 0.03


@pytest.mark.parametrize(
    ("task", "plain", "version"),
    [("green", "provisioning", 0), ("green", "provisioning", 1), ("green-planning", "planning", 0)],
)
def test_the_extra_cost_comes_off_the_reward_and_changes_nothing_else(small, task, plain, version):
    with warnings.catch_warnings(action="error"):  # such as that version 0 is out of date
        ours, theirs = made(task, version, small), made(plain, version, small)
    assert ours.unwrapped.spec.id == f"isac_gym/{task.title()}-v{version}"
    assert ours.reset(seed=0)[1].keys() == theirs.reset(seed=0)[1].keys() | {"extra_cost"}
    for action in actions(5):
        plan = ours.unwrapped.decode(action)
        (seen, reward, *_, info), (plain_seen, plain_reward, *_, plain_info) = ours.step(action), theirs.step(action)
        assert info == plain_info | {"extra_cost": pytest.approx(by_hand(plan, info))}
        assert reward == pytest.approx(plain_reward - by_hand(plan, info)) and np.array_equal(seen, plain_seen)
        scored, plain_scored = (env.unwrapped.briefing.score(plan) for env in (ours, theirs))
        cost = by_hand(plan, scored)
        assert scored == pytest.approx(plain_scored | {"reward": plain_scored["reward"] - cost, "extra_cost": cost})


@pytest.mark.parametrize(("task", "version"), VERSIONS)
def test_single_envs_batches_and_the_leaderboard_agree(small, task, version):
    env, envs, played = made(task, version, small), made(task, version, small, 2), actions(30, 2)
    for _ in range(2):  # a second episode has forgotten the first
        env.reset(seed=0), envs.reset(seed=[1, 0])
        steps, batches = [env.step(action) for action in played[:, 1]], [envs.step(each) for each in played]
        assert [step[1] for step in steps] == pytest.approx([batch[1][1] for batch in batches])
        assert steps[-1][4] == pytest.approx({key: batches[-1][4][key][1] for key in steps[-1][4]})
    assert not envs.step(played[0])[1].any()

    class Replays:
        def __init__(self):
            self.left = iter(played[:, 1])

        def predict(self, observation, deterministic=True):
            return next(self.left), None

    results = isac_gym.evaluate({"replay": GymAgent(Replays(), env_version=version)}, small, task=task, **QUICK)
    assert results.windows["reward"].tolist() == pytest.approx([step[1] for step in steps])


def test_an_env_with_its_own_score_can_be_copied_pickled_and_started_late(small):
    env, (first, second, third) = made("strict", 1, small).unwrapped, actions(3)
    env.reset(seed=0, options={"window": 9}), env.step(first)
    copies = [copy.copy(env), copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    copy.copy(env).step(third)
    expected = [env.step(action)[1] for action in (second, first, third)]
    for other in copies:
        assert [other.step(action)[1] for action in (second, first, third)] == expected


def test_a_briefing_follows_an_overridden_score_and_holds_no_later_window(small):
    env = made("strict-planning", 0, small).unwrapped
    env.reset(seed=0)
    action = np.full(6, -0.9)
    reward = env.step(action)[1]
    briefing = env.briefing
    assert briefing.score(env.decode(action))["reward"] == pytest.approx(reward)
    (window,) = briefing.own_score.args
    assert np.array_equal(window.censuses.table, briefing.recent.table)
    assert all(rows.base is None for rows in window.trace) and len(window.trace.estimates) == len(briefing.recent)


def test_rows_have_the_cost_and_say_what_regret_means(small):
    policies = ["dt", "mpc", "oracle", "backprop", f"{OUTSIDE / 'own_costs.py'}:ByAps"]
    results = isac_gym.leaderboard(policies, small, task="green", jobs=2, **QUICK)
    plain = rows_of(isac_gym.leaderboard(policies[:4], small, task="provisioning", **QUICK))
    rows, z_ref = rows_of(results), results.document["provenance"]["scenarios"][0]["reference_consumption"]
    for name, before in plain.items():
        extra = rows[name]["extra_cost"]
        assert rows[name]["reward"] == pytest.approx(before["reward"] - extra) and extra > 0.1
        assert rows[name]["total_cost"] == pytest.approx(before["total_cost"] + z_ref * extra)
        assert rows[name]["regret"] == pytest.approx(rows["oracle"]["reward"] - rows[name]["reward"])
    assert min(row["regret"] for row in rows.values()) < 0
    notices = notices_of(results)
    assert "plain oracle's plans" in notices and "trained for provisioning" in notices
    assert "beat the oracle" not in notices


@pytest.mark.parametrize("task", ["green-planning", "strict-planning"])
def test_the_ranking_at_other_weights_has_the_tasks_reward(small, task):
    policies = ["dt", "static", "exact"]
    weights = isac_gym.leaderboard(policies, small, task=task, **QUICK).document["weights"]
    (at_five,) = (each["overall"] for each in weights if each["shortfall_weight"] == 5)
    played = isac_gym.leaderboard(policies, small.replace(reward={"shortfall_weight": 5}), task=task, **QUICK).overall
    assert [row["relative_regret"] for row in at_five] == pytest.approx([row["relative_regret"] for row in played])


def test_the_overall_order_holds_where_dt_beats_the_oracle(small, set_cost):
    set_cost(lambda plan, info: 40 * info["satisfaction"])
    results = isac_gym.leaderboard(["dt", "exact", "joint", "mpc"], small, task="adjustable", **QUICK)
    rows = rows_of(results)
    assert rows["dt"]["regret"] < rows["mpc"]["regret"] < 0 or rows["dt"]["regret"] < 0 < rows["mpc"]["regret"]
    assert [row["policy"] for row in results.overall] == list(rows) and "1 + (regret" in notices_of(results)
    assert rows["dt"]["relative_regret"] == 1 < rows["mpc"]["relative_regret"]


@pytest.mark.slow
@pytest.mark.renders_charts
def test_a_bonus_leaves_the_percentages_null(small, set_cost, tmp_path):
    set_cost(lambda plan, info: -5)
    options = {"task": "adjustable", "seeds": 2, "forecaster": "linear"}
    results = isac_gym.leaderboard(["dt", "mpc"], small, out=tmp_path, **options)
    for row in (*results.rows, *results.overall):
        assert [row[f"cost_above_oracle{end}"] for end in ("", "_low", "_high")] == [None] * 3
    assert all(row["total_cost_low"] < row["total_cost"] < row["total_cost_high"] < 0 for row in results.rows)
    assert "cost_above_oracle is null" in notices_of(results) and results.overall[0]["policy"] == "mpc"
    assert isac_gym.load_results(tmp_path).overall == results.overall


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        (lambda plan, info: plan.power, "failed .AttributeError"),
        (lambda plan, info: 1 if plan.ap_bands > 1 else 0, "np.where"),
        (lambda plan, info: None, "returned a NoneType"),
        (lambda plan, info: np.zeros((2, 3)), r"shape \(2, 3\)"),
        (lambda plan, info: np.nan * plan.ap_bands, "is nan for the plan"),
        (lambda plan, info: plan.edge_cpu_hz.mean(), "each entry"),
        (lambda plan, info: np.diff(plan.edge_cpu_hz, prepend=plan.edge_cpu_hz[0]), "each entry"),
    ],
)
def test_a_faulty_cost_is_refused_by_name(small, set_cost, cost, cause):
    set_cost(cost)
    envs = made("adjustable", 0, small, 3)
    envs.reset(seed=0)
    for play in (lambda: envs.step(actions(3)), lambda: isac_gym.evaluate("dt", small, task="adjustable", **QUICK)):
        with pytest.raises(InputError, match=f"extra_cost of the task 'adjustable'.*{cause}"):
            play()


def test_a_cost_that_is_undefined_for_one_policy_fails_only_that_row(small, set_cost):
    class Idle:
        def plan(self, briefing):
            return Plan(0, 1, 0, 0, 0, 0)

    def cost(plan, info):
        info["consumption"][:] = plan.ap_bands[:] = 0  # its arguments are its own
        return np.where(plan.comm_subcarriers > 0, 1, np.inf)

    set_cost(cost)
    rows = rows_of(isac_gym.evaluate({"dt": "dt", "idle": Idle()}, small, task="adjustable", **QUICK))
    assert rows["dt"]["extra_cost"] == 1 and rows["dt"]["consumption_ap_sensing"] > 3 and rows["dt"]["consumption"] > 3
    assert "comm_subcarriers = 0" in rows["idle"]["error"]


@pytest.mark.parametrize("task", ["green", "strict"])
def test_relative_rewards_are_in_the_tasks_own_terms(small, task):
    env, envs = RelativeReward(made(task, 1, small)), VectorRelativeReward(made(task, 1, small, 2))
    env.reset(seed=0), envs.reset(seed=0)
    for _ in range(4):
        assert [env.step(np.zeros(6))[1], *envs.step(np.zeros((2, 6)))[1]] == pytest.approx([0] * 3)


def test_the_differentiable_env_charges_what_the_real_one_does(small):
    scenarios = [small, small.replace(network={"cells": 7, "roi_radius_m": 20})]
    start, played = {"world": [0, 1], "window": 3}, actions(4, 2)
    ours, theirs = (DifferentiableEnv(scenarios, 2, 1, "linear", task=task) for task in ("green", "provisioning"))
    real = [made("green", 1, scenario, worlds=1).unwrapped for scenario in scenarios]
    ours.reset(options=start), theirs.reset(options=start)
    for env in real:
        env.reset(options={"window": 3})
    for drawn in played:
        whole = np.array([env.encode(env.decode(action)) for env, action in zip(real, drawn, strict=True)])
        expected = [env.step(action)[4]["extra_cost"] for env, action in zip(real, whole, strict=True)]
        action = torch.tensor(whole, requires_grad=True)
        charged = theirs.step(action)[1] - ours.step(action)[1]
        assert charged.tolist() == pytest.approx(expected, abs=2e-3)
    (gradient,) = torch.autograd.grad(charged.sum(), action)
    assert (gradient[:, 1] > 0.1).all()  # more sensing slots cost more


def test_the_differentiable_env_refuses_by_name(small, set_cost):
    set_cost(lambda plan, info: np.log1p(plan.ap_bands))
    causes = {"adjustable": "extra_cost.*torch tensors", "strict": "overrides score", "planning": "is neither"}
    for task, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            DifferentiableEnv(small, task=task)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "task", "options"),
    [("backprop", "green", {}), ("ppo", "strict", {"env_version": 1, "sb3": {"n_steps": 8, "batch_size": 32}})],
)
def test_agents_train_on_the_tasks_reward(small, tmp_path, algo, task, options):
    last = train(tmp_path, algo, small, task=task, steps=64, envs=4, worlds=1, **options)
    env, agent, rewards = made(task, 1, small, split="training").unwrapped, isac_gym.make_policy(tmp_path), []
    for world in (1, 2):  # those of the learning curve
        observation, _ = env.reset(seed=world)
        for _ in range(30):
            observation, reward, *_ = env.step(agent.act(observation))
            rewards.append(reward)
    assert last["reward"] == pytest.approx(np.mean(rewards), rel=1e-4)
    assert isac_gym.evaluate(tmp_path, small, task=task, **QUICK).rows[0]["status"] == "ranked"


def test_a_plan_is_scored_with_the_extra_cost(small):
    found = isac_gym.plan_next_window(small, "mpc", task="green", forecaster="linear")
    assert found["emulated"]["extra_cost"] == pytest.approx(by_hand(Plan(**found["plan"]), found["emulated"]))


def test_a_cost_that_nothing_would_apply_is_refused():
    members = {"name": "bare", "__module__": "mine", "extra_cost": lambda *_: 1}
    bare = type("Bare", (isac_gym.Task,), members)
    bare.__abstractmethods__ = frozenset()
    with pytest.raises(InputError, match="only a subclass of"):
        isac_gym.register_task(bare)


@pytest.mark.slow
def test_workers_that_would_charge_another_cost_are_refused(small, own, monkeypatch):
    monkeypatch.setattr(own.Green, "price", 3, raising=False)
    with pytest.raises(InputError, match="Register a subclass for each value"):
        isac_gym.evaluate(["dt", "lazy"], small, task="green", jobs=2, **QUICK)


def test_a_task_in_a_script_plays_until_another_process_needs_it(small, monkeypatch):
    members = {"name": "scripted", "__module__": "__main__", "extra_cost": lambda *_: 1}
    monkeypatch.setattr(tasks, "_registered", {})
    isac_gym.register_task(type("Scripted", (tasks.Planning,), members))
    assert isac_gym.evaluate("dt", small, task="scripted", **QUICK).rows[0]["extra_cost"] == 1
    for options in ({"jobs": 2}, {"time_limit": 60}):
        with pytest.raises(InputError, match="Move its class into a module"):
            isac_gym.evaluate("dt", small, task="scripted", **QUICK, **options)


@pytest.mark.slow
def test_the_command_takes_a_task_from_a_file(small_path, tmp_path):
    task = f"{OUTSIDE / 'own_costs.py'}:Green"
    command = ["evaluate", "--task", task, "--scenario", small_path, "--forecaster", "linear", "--seeds", "1"]
    done = subprocess.run([sys.executable, "-m", "isac_gym.cli", *command], capture_output=True, text=True, check=True)
    assert "can be negative" in " ".join(done.stdout.split())


def test_in_a_family_the_extra_cost_gets_each_worlds_network(small):
    family = small.replace(network={"cells": {"between": [1, 9]}})
    env = DifferentiableEnv(family, 3, worlds=3, forecaster="linear", task="green")
    env.reset(options={"world": [0, 1, 2], "window": 1})
    env.step(-torch.ones(3, 6))  # nothing is sensed, so only the shortfall and the cells are charged
    cells = [isac_gym.drawn_scenario(family, seed, "training").network.cells for seed in range(3)]
    assert len(set(cells)) > 1
    np.testing.assert_allclose(100 * (env.info["extra_cost"] - 0.5 * env.info["cost"]), cells, atol=0.05)
