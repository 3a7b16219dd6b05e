import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import isac_gym
from isac_gym import InputError, tasks
from isac_gym.agents import train
from isac_gym.entrants.naming import registered_policies

ENV_ID = "isac_gym/Uplink-v0"


@pytest.fixture(scope="module")
def uplink():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parent / "outside")
        patch.setattr(tasks, "_registered", {})
        yield tasks.find_task("uplink_task:Uplink")
    del gym.registry[ENV_ID], sys.modules["uplink_task"]


def test_it_steps_alike_singly_and_batched(uplink, small):
    options = {"scenario": small, "forecaster": "linear"}
    env, envs = gym.make(ENV_ID, **options), gym.make_vec(ENV_ID, 2, **options)
    assert env.reset(seed=1)[0].tolist() == envs.reset(seed=0)[0][1].tolist()
    for actions in np.random.default_rng(0).uniform(-1, 1, (30, 2, 6)).astype(np.float32):
        observation, reward, _, truncated, info = env.step(actions[1])
        observations, rewards, _, truncations, infos = envs.step(actions)
        assert (observation.tolist(), reward, truncated) == (observations[1].tolist(), rewards[1], truncations[1])
        assert info["satisfaction"] == info["comm_satisfaction"] == infos["satisfaction"][1]
    assert truncated and observation.shape == (1,)
    assert not envs.step(actions)[1].any()


@pytest.mark.slow
def test_it_is_trained_on_and_ranked_in_other_processes(uplink, small, tmp_path):
    agent, options = tmp_path / "agent", {"task": "uplink", "forecaster": "linear"}
    last = train(agent, "ppo", small, steps=256, envs=8, worlds=1, relative_reward=True, sb3={"n_steps": 32}, **options)
    assert last["steps"] == 256 and last["reward"] < last["oracle_reward"]

    policies = {"dt": "dt", "oracle": "oracle", "agent": agent, "all": "uplink_task:AllSubcarriers", "ppo": "ppo"}
    results = isac_gym.leaderboard(policies, small, seeds=1, jobs=2, out=tmp_path / "results", **options)
    rows = {row["policy"]: row for row in results.rows}
    assert rows["oracle"]["regret"] == 0 and "No pretrained agent" in rows["ppo"]["error"]
    assert [rows[name]["status"] for name in ("dt", "agent", "all")] == ["ranked"] * 3
    assert results.windows["regret"].min() > -1e-9 and rows["all"]["satisfaction"] == 1
    assert not (tmp_path / "results" / "runs").exists()
    assert isac_gym.plan_next_window(small, agent, **options)["holding"] is None
    assert not {"ppo", "mpc"} & {*registered_policies("uplink")}


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"name": "planning"}, "already"),
        ({"name": "uplink"}, "already"),
        ({"name": "My Task"}, "lower case"),
        ({"__module__": "__main__"}, "cannot import"),
        ({"score_columns": ("reward",)}, "must begin with"),
        ({"has_holding": True}, "steppers"),
    ],
)
def test_a_task_that_cannot_work_is_refused(uplink, members, cause):
    with pytest.raises(InputError, match=cause):
        isac_gym.register_task(type("Other", (type(uplink),), {"name": "other", "__module__": "mine"} | members))
