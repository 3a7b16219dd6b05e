"""Each agent must earn on the leaderboard what it earns in its own env, or be refused."""

import importlib.util
import sys
import types

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3 as sb3
import torch
from gymnasium import wrappers
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

import isac_gym
from isac_gym import DataNotice, InputError, agents
from isac_gym.agents import GymAgent, RelativeAction, ResidualAction
from isac_gym.entrants.playing import PlayRequest, play_request
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.tasks import TASKS, find_task
from isac_gym.world.base import WorldId

ID = "isac_gym:isac_gym/Planning-v0"
pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")


@pytest.fixture
def make(small):
    return lambda: gym.make(ID, scenario=small, forecaster="linear")


@pytest.fixture
def rank(small):
    def run(policies, **options):
        results = isac_gym.evaluate(policies, small, **{"seeds": 1, "forecaster": "linear"} | options)
        run.notices, run.results = " ".join(notice["text"] for notice in results.document["notices"]), results
        found = {row["policy"]: row["error"] or row["reward"] for row in results.rows}
        return found if isinstance(policies, dict) else found.popitem()[1]

    return run


def earned(model, env):
    """The mean reward on evaluation seed 0, by the loop that SB3's manual gives."""
    env = env if hasattr(env, "step_wait") else DummyVecEnv([lambda: env])
    env.seed(0)
    observations, state, starts, rewards = env.reset(), None, np.ones(1, dtype=bool), []
    for _ in range(30):
        actions, state = model.predict(observations, state=state, episode_start=starts, deterministic=True)
        observations, reward, starts, _ = env.step(actions)
        rewards.append(reward[0])
    return pytest.approx(np.mean(rewards), abs=1e-5)


def ppo(env, **options):
    model = sb3.PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=0, **options).learn(8)
    model.policy.action_net.weight.data *= 50  # so that observations matter
    return model


def normalised(env, statistics=None):
    venv = VecNormalize(DummyVecEnv([lambda: env]), norm_reward=False, training=statistics is None)
    venv.obs_rms = statistics or venv.obs_rms
    return venv


class Discrete(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(RelativeAction(env))
        self.action_space = gym.spaces.Discrete(3)

    def action(self, action):
        return np.full(6, {0: -0.5, 1: 0.0, 2: 0.5}[int(action)])


class Mirrors(gym.Wrapper):
    def step(self, action):
        return self.env.step(-action)


class Doubles(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, 2 * reward, *rest


WRAPS = {
    "rescaled": lambda env: wrappers.RescaleAction(RelativeAction(env), np.float32(0), np.float32(1)),
    "stacked": lambda env: wrappers.FrameStackObservation(RelativeAction(env), 4),
    "stacked by SB3": lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 3),
    "discrete": Discrete,
    "mirrored": lambda env: Mirrors(ResidualAction(env)),
    "halved": lambda env: wrappers.TransformObservation(env, lambda seen: seen / 2, env.observation_space),
}


@pytest.mark.parametrize("wrap", WRAPS.values(), ids=WRAPS)
def test_gym_agent_plays_through_wrappers_that_a_bare_model_cannot(make, rank, wrap):
    model = ppo(wrap(make()))
    assert rank(GymAgent(model, wrap)) == earned(model, wrap(make()))
    assert rank.notices == ""
    assert "GymAgent" in rank(model)


def test_a_bare_model_plays_through_what_its_env_shows(make, rank, small):
    def rescaled(env):
        return wrappers.RescaleAction(RelativeAction(env), np.float32(-1), np.float32(1))

    model = ppo(Doubles(rescaled(make())))
    assert rank(model) == earned(model, RelativeAction(make()))
    assert "Doubles changed no observation or action" in rank.notices
    batch = agents.VectorRelativeAction(gym.make_vec(ID, 2, scenario=small, forecaster="linear", worlds=1))
    model = ppo(agents.Sb3VecEnv(wrappers.vector.RescaleAction(batch, np.float32(-1), np.float32(1))))
    assert rank(model) == earned(model, RelativeAction(make()))


@pytest.mark.parametrize("later", [ResidualAction, gym.Wrapper])
def test_a_model_trained_further_through_another_wrapper(make, rank, later):
    model = ppo(RelativeAction(make()))
    model.set_env(wrappers.TransformReward(later(make()), abs))
    assert "has not trained there" in rank(model)
    assert rank(model.learn(8)) == earned(model, later(make()))
    assert rank.notices == ""


def test_vec_normalize(make, rank, small, tmp_path):
    live = normalised(RelativeAction(make()))
    (model := ppo(live)).save(tmp_path / "model.zip")
    statistics, count = live.obs_rms, live.obs_rms.count
    expected = earned(model, normalised(RelativeAction(make()), statistics))
    live.save(tmp_path / "statistics.pkl")

    def restored(env, training=False):
        venv = VecNormalize.load(tmp_path / "statistics.pkl", DummyVecEnv([lambda: RelativeAction(env)]))
        venv.training = training
        return venv

    ways = {
        "bare": model,
        "loaded": sb3.PPO.load(tmp_path / "model.zip", env=restored(make())),
        "wrapped": GymAgent(tmp_path / "model.zip", restored),
        "implied": GymAgent(model, RelativeAction),
    }
    assert rank(ways) == dict.fromkeys(ways, expected)
    assert statistics.count == count
    rank(GymAgent(model, lambda env: restored(env, training=True)))
    assert "training = False" in rank.notices
    assert "no statistics" in rank(sb3.PPO.load(tmp_path / "model.zip", env=normalised(RelativeAction(make()))))
    rank(model.policy)
    assert "assumed to take raw observations and to act through RelativeAction" in rank.notices
    assert "assumed to take raw observations" in rank.results.to_markdown()
    with pytest.warns(DataNotice, match="assumed"):
        isac_gym.make_policy(model.policy)
    assert "assumed" in isac_gym.plan_next_window(small, model.policy, forecaster="linear")["notices"][0]


def test_a_function_with_state_and_a_normaliser_that_learns(make, rank):
    class Remembers(torch.nn.Module):
        def reset(self):
            self.total = torch.zeros(6, requires_grad=True)

        def forward(self, observation):
            self.total = self.total + torch.as_tensor(observation[:6]) / 30
            return self.total

    def wrap(env):
        env = wrappers.NormalizeObservation(RelativeAction(env))
        env.obs_rms = shared
        return env

    shared, model = wrappers.NormalizeObservation(make()).obs_rms, Remembers()
    twice = rank(dict.fromkeys("ab", GymAgent(model, wrap)))
    assert shared.count < 1
    assert "update_running_mean = False" in rank.notices
    env, rewards = wrap(make()), []
    observation, _ = env.reset(seed=0)
    model.reset()
    for _ in range(30):
        observation, reward, *_ = env.step(model(observation).detach().numpy())
        rewards.append(reward)
    assert twice == dict.fromkeys("ab", pytest.approx(np.mean(rewards)))


def zeros(observation):
    return np.zeros(6)


def test_gym_agent_plans_the_next_window(small):
    mine, dt = (
        isac_gym.plan_next_window(small, p, forecaster="linear") for p in (GymAgent(zeros, ResidualAction), "dt")
    )
    assert mine["plan"] == pytest.approx(dt["plan"], rel=1e-5)


@pytest.mark.parametrize("name", TASKS)
def test_gym_agent_sees_what_briefings_show_up_to_the_window_after_the_end(small, name):
    def act(observation):
        return np.sin(observation.reshape(-1, 1) * np.arange(1, 7)).mean(axis=0)

    builder = EpisodeBuilder(small, "linear")
    (episode,) = find_task(name).prepare_episodes(builder, [builder.episode(WorldId("evaluation", 0))])
    bare = types.SimpleNamespace(predict=lambda observation, deterministic: (act(observation), None))
    one, other = (play_request(spec, PlayRequest(episode, small, 31)) for spec in (GymAgent(act), bare))
    assert (one.error, other.error, one.plans.shape) == (None, None, (31, 6))
    assert one.plans == pytest.approx(other.plans, rel=1e-5)


def test_gym_agent_refuses_what_it_cannot_score(make, rank):
    for wrap, cause in [
        (lambda env: wrappers.TimeLimit(env, 7), "ended the episode early"),
        (lambda env: DummyVecEnv([lambda: wrappers.TimeLimit(env, 7)]), "ended the episode early"),
        (lambda env: make(), "the env that it is given"),
        (lambda env: None, "not a NoneType"),
    ]:
        assert cause in rank(GymAgent(zeros, wrap))
    assert "Wrap as in training" in rank(GymAgent(ppo(make()), WRAPS["stacked"]))
    with pytest.raises(InputError, match="predict"):
        GymAgent(3)


def test_wrappers_that_preview_make_a_bound(rank):
    rank(GymAgent(zeros, lambda env: wrappers.TransformAction(env, lambda a: env.unwrapped.preview() and a, None)))
    assert rank.results.rows[0]["status"] == "bound"


@pytest.mark.slow
def test_zips_from_sb3_contrib(make, rank, tmp_path, monkeypatch):
    small_lstm = {"policy_kwargs": {"lstm_hidden_size": 8}}
    models = {
        "recurrent": sb3_contrib.RecurrentPPO("MlpLstmPolicy", RelativeAction(make()), **small_lstm),
        "tqc": sb3_contrib.TQC("MlpPolicy", RelativeAction(make()), buffer_size=1),
        "crossq": sb3_contrib.CrossQ(
            "MlpPolicy", RelativeAction(make()), buffer_size=1, policy_kwargs={"net_arch": [8]}
        ),
        "trpo": sb3_contrib.TRPO("MlpPolicy", RelativeAction(make())),
        "ars": sb3_contrib.ARS("LinearPolicy", RelativeAction(make()), zero_policy=False, seed=0),
    }
    models["recurrent"].policy.action_net.weight.data *= 50
    for name, model in models.items():
        model.save(tmp_path / name)
    zips, expected = (
        {n: tmp_path / f"{n}.zip" for n in models},
        {n: earned(m, RelativeAction(make())) for n, m in models.items()},
    )
    assert rank(zips, out=tmp_path / "out") == expected
    assert rank(GymAgent(models["recurrent"], RelativeAction)) == expected["recurrent"]
    calls = []
    rank(zips, out=tmp_path / "out", progress=lambda *call: calls.append(call))
    assert (calls, "assumed" in rank.notices) == ([(6, 6)], True)
    monkeypatch.setitem(sys.modules, "sb3_contrib", None)
    assert importlib.util.find_spec("sb3_contrib") is None
    with pytest.raises(InputError, match="pip install sb3-contrib"):
        isac_gym.make_policy(zips["tqc"])


def test_a_maskable_zip_keeps_to_its_masks(make, rank, tmp_path):
    def only(action):
        return lambda env: ActionMasker(Discrete(env), lambda _: np.arange(3) == action)

    sb3_contrib.MaskablePPO("MlpPolicy", only(0)(make()), seed=0).save(tmp_path / "model.zip")
    masked = rank({str(action): GymAgent(tmp_path / "model.zip", only(action)) for action in (0, 2)})
    assert masked == rank({"0": GymAgent(lambda _: 0, Discrete), "2": GymAgent(lambda _: 2, Discrete)})


@pytest.mark.slow
def test_a_model_with_open_logs_and_processes_reaches_workers(make, rank, small, tmp_path):
    options = {"scenario": small, "forecaster": "linear"}
    apart = make_vec_env(ID, 1, wrapper_class=RelativeAction, env_kwargs=options, vec_env_cls=SubprocVecEnv)
    try:
        model = ppo(apart, tensorboard_log=str(tmp_path))
        ways = {"bare": model, "wrapped": GymAgent(model, RelativeAction)}
        assert rank(ways, jobs=2) == dict.fromkeys(ways, earned(model, Monitor(RelativeAction(make()))))
        assert rank.notices == ""
    finally:
        apart.close()


def test_our_wrappers_refuse_to_lie_on_ones_that_change_their_meaning(make, small):
    def batch(**options):
        return gym.make_vec(ID, 2, scenario=small, forecaster="linear", worlds=1, **options)

    low, high, vector = np.float32(0), np.float32(1), wrappers.vector
    for stack in [
        lambda: ResidualAction(wrappers.RescaleAction(make(), low, high)),
        lambda: RelativeAction(wrappers.TransformAction(make(), np.negative, None)),
        lambda: ResidualAction(wrappers.RescaleAction(RelativeAction(make()), -high, high)),
        lambda: agents.VectorResidualAction(vector.RescaleAction(batch(), low, high)),
        lambda: agents.RelativeReward(wrappers.TransformReward(make(), lambda reward: reward / 10)),
        lambda: agents.RelativeReward(wrappers.NormalizeReward(make())),
        lambda: agents.VectorRelativeReward(vector.NormalizeReward(batch())),
        lambda: agents.RelativeReward(Doubles(make())),
    ]:
        with pytest.raises(InputError, match=r"beneath it changes|one action wrapper"):
            (env := stack()).reset(seed=0)
            env.step(env.action_space.sample())
    for env in [
        agents.RelativeReward(ResidualAction(Monitor(wrappers.ClipAction(make())))),
        agents.VectorRelativeReward(agents.VectorResidualAction(vector.ClipAction(batch(max_episode_steps=3)))),
    ]:
        env.reset(seed=0)
        assert np.abs([env.step(np.zeros(env.action_space.shape))[1] for _ in range(9)]).max() < 1e-3
