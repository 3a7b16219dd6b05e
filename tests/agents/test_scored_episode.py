"""A GymAgent is scored on the evaluation's own episode, and is a bound if it sees a window before it acts in it."""

import copy
import os
import pickle
import types

import gymnasium as gym
import numpy as np
import pytest

import isac_gym
from isac_gym import InputError
from isac_gym.agents import GymAgent, RelativeAction, RelativeReward
from isac_gym.agents.playing import gym_agent, warm_ups
from isac_gym.entrants.playing import PlayRequest, play_request
from isac_gym.envs import replay
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.tasks import TASKS, find_task
from isac_gym.world.base import WorldId

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
OTHER = np.full(6, -0.9)


def act(observation):
    return np.tanh(observation[:6])


@pytest.fixture(scope="module", params=TASKS)
def play(request, small):
    builder = EpisodeBuilder(small, "linear")
    (episode,) = find_task(request.param).prepare_episodes(builder, [builder.episode(WorldId("evaluation", 0))])

    def run(wrap, steps=30):
        return play_request(GymAgent(act, wrap), PlayRequest(episode, small, steps))

    run.honest = run(None).plans
    return run


def run_through(env, steps, **arguments):
    env.reset(**arguments)
    return [env.step(OTHER)[1] for _ in range(steps)]


class Hooks(gym.Wrapper):
    """Calls a function of itself when it is made, before each reset or after it, or before each step."""

    def __init__(self, env, **hooks):
        super().__init__(env)
        self.call = lambda name: hooks.get(name, id)(self)
        self.call("made")

    def reset(self, **arguments):
        self.call("reset")
        outcome = self.env.reset(**arguments)
        self.call("after_reset")
        return outcome

    def step(self, action):
        self.call("step")
        return self.env.step(action)


class ResetsAtTheEnd(gym.Wrapper):
    def step(self, action):
        observation, *rest = self.env.step(action)
        return self.env.reset()[0] if rest[2] else observation, *rest


@pytest.mark.parametrize("when", ["made", "reset"])
@pytest.mark.parametrize("lengths", [[30], [7], [30, 7]])
def test_a_warm_up_is_not_scored_and_shows_nothing_of_the_episode(play, when, lengths):
    seen, scored = [], []

    def warm_up(layer):
        seen.append([run_through(layer.env, steps, seed=0) for steps in lengths][-1])

    decisions = play(lambda env: ResetsAtTheEnd(Hooks(env, **{when: warm_up})))
    assert (decisions.error, decisions.privileged) == (None, False)
    assert np.array_equal(decisions.plans, play.honest)
    assert "played in training worlds" in decisions.notices[0]
    play(lambda env: Hooks(env, after_reset=lambda layer: scored.extend(copy_of(layer).step(OTHER)[1:2])))
    assert seen[0][0] != scored[0]


def copy_of(layer):
    return copy.deepcopy(layer.env)


def test_steps_within_a_reset_that_none_follows_are_the_episodes_first(play):
    decisions = play(lambda env: Hooks(env, after_reset=lambda layer: layer.env.step(OTHER)))
    assert (decisions.privileged, list(decisions.notices), len(decisions.seconds)) == (False, [], 30)
    assert np.array_equal(decisions.plans[2:], play.honest[2:])
    assert not np.array_equal(decisions.plans[0], play.honest[0])


def test_without_a_training_episode_a_warm_up_makes_a_bound(play, monkeypatch):
    def refuse(*arguments):
        raise InputError("The log is too short.")

    monkeypatch.setattr(warm_ups.EpisodeCache, "episode", refuse)
    decisions = play(lambda env: Hooks(env, made=lambda layer: run_through(layer.env, 3)))
    assert decisions.privileged
    assert "too short" in decisions.notices[0]


def rewinds(layer):
    saved = copy.deepcopy(vars(layer.unwrapped))
    layer.env.step(OTHER)
    vars(layer.unwrapped).update(saved)


def swaps(layer):
    saved = copy_of(layer)
    layer.env.step(OTHER)
    layer.env = saved


def restarts(layer):
    if not hasattr(layer, "done"):
        layer.done = run_through(layer.env, 30), layer.env.reset()


def forks(layer):
    if layer.unwrapped.briefing.window == 5:
        if not (child := os.fork()):
            layer.env.step(OTHER)
            os._exit(0)
        os.waitpid(child, 0)


PEEKS = {
    "deepcopy": (lambda layer: copy_of(layer).step(OTHER), "a copy"),
    "copy": (lambda layer: copy.copy(layer.unwrapped).step(OTHER), "a copy"),
    "pickle": (lambda layer: pickle.loads(pickle.dumps(layer.env)).step(OTHER), "a copy"),
    "later start": (lambda layer: copy_of(layer).reset(options={"window": 9}), "a copy"),
    "rewind": (rewinds, "rewinding"),
    "swap": (swaps, "a copy"),
    "restart": (restarts, "resetting"),
    "preview of a copy": (lambda layer: copy_of(layer).preview(), "preview()"),
    "table": (lambda layer: layer.unwrapped.derived_table(lambda episode: episode.observations)[0].fill(0), "derived_"),
    **({"fork": (forks, "a copy")} if hasattr(os, "fork") else {}),
}


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(("peek", "why"), PEEKS.values(), ids=PEEKS)
def test_seeing_the_coming_window_makes_a_bound(play, peek, why):
    decisions = play(lambda env: Hooks(env, step=peek))
    assert (decisions.error, decisions.privileged) == (None, True)
    assert why in decisions.notices[0]
    assert np.array_equal(decisions.plans, play.honest)
    assert why in play(lambda env: Hooks(env, step=peek), steps=31).error


def test_what_shows_only_the_past_is_ranked(play):
    def looks_back(layer):
        if earlier := getattr(layer, "earlier", None):
            earlier.step(OTHER)
        layer.earlier, _ = copy_of(layer), pickle.dumps(layer.unwrapped)

    decisions = play(lambda env: Hooks(RelativeReward(RelativeAction(env)), step=looks_back))
    assert (decisions.error, decisions.privileged, list(decisions.notices)) == (None, False, [])


def test_a_wrapper_that_hides_early_ends_fails(play):
    def restart(layer):
        return layer.unwrapped.briefing.window == 5 and layer.env.reset()

    assert "ended the episode early" in play(lambda env: Hooks(env, step=restart)).error
    later = play(lambda env: Hooks(env, after_reset=lambda layer: layer.env.reset(options={"window": 3})))
    assert "later window" in later.error


def test_decision_time_counts_wrappers_but_not_the_env(play, monkeypatch):
    clock = types.SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(gym_agent, "time", clock)
    monkeypatch.setattr(replay, "time", clock)

    def wait(seconds):
        clock.now += seconds

    monkeypatch.setattr(replay.Foresight, "reach", lambda *arguments: wait(100) or 0)
    assert play(lambda env: Hooks(env, step=lambda layer: wait(2))).seconds.tolist() == [2] * 30


@pytest.mark.slow
def test_the_bound_and_its_notice_survive_isolation_and_storage(small, tmp_path):
    (tmp_path / "search.py").write_text(
        "import copy, gymnasium as gym, numpy as np\n"
        "from isac_gym.agents import GymAgent\n"
        "class Tries(gym.Wrapper):\n"
        "    def step(self, action): return copy.deepcopy(self.env).step(action) and self.env.step(action)\n"
        "agent = GymAgent(lambda observation: np.zeros(6), Tries)\n"
    )
    options = {"seeds": 1, "forecaster": "linear", "out": tmp_path / "out", "resume": True, "time_limit": 60}
    for resumed in (0, 1):
        document = isac_gym.evaluate(f"{tmp_path}/search.py:agent", small, **options).document
        assert (document["rows"][0]["status"], document["provenance"]["resumed_runs"]) == ("bound", resumed)
        assert "a copy of the env" in document["notices"][-1]["text"]


@pytest.mark.parametrize(("offset", "status"), [(0, "bound"), (1, "ranked")])
def test_an_env_of_ones_own_on_the_scored_episode_makes_a_bound(small, offset, status):
    simulator = gym.make("isac_gym/Planning-v0", scenario=small, forecaster="linear")

    class Simulates:
        def reset(self, seed):
            simulator.reset(seed=seed + offset)

        def plan(self, briefing):
            return simulator.step(OTHER) and simulator.unwrapped.decode(OTHER)

    hooks = {"reset": lambda layer: simulator.reset(seed=offset), "step": lambda layer: simulator.step(OTHER)}
    policies = [Simulates, GymAgent(act, lambda env: Hooks(env, **hooks))]
    assert [row["status"] for row in isac_gym.evaluate(policies, small, seeds=1, forecaster="linear").rows] == [
        status
    ] * 2
