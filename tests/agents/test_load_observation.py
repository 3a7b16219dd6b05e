"""`LoadObservation`: the clock and the other sites' load, in envs, on the leaderboard and in training."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import isac_gym
from isac_gym import InputError, Scenario
from isac_gym.agents import GymAgent, LoadObservation, RelativeAction, VectorLoadObservation, train
from isac_gym.agents.stored import Actor
from isac_gym.agents.wrappers.load_features import LOAD_OBSERVATION_NAMES, load_features
from isac_gym.episodes.recorded_load import RecordedLoad

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
ENV, HOUR = "isac_gym/Planning-v0", pd.Timedelta("1h")
VALUES = np.random.default_rng(0).poisson(np.outer(20 + 10 * np.sin(np.arange(240) * np.pi / 12), [1, 2, 3])) * 1.0


def scenario(values=VALUES):
    table = pd.DataFrame(values, columns=[*"abc"]).assign(time=pd.date_range("2031-03-01", periods=240, freq="h"))
    spans = {"train_until": "2031-03-04", "evaluate_between": ["2031-03-10 00:00", "2031-03-10 05:00"]}
    demand = {"file": table, "value": "*", "sites": True, "devices_per_unit": 0.1, **spans}
    return Scenario(network={"cells": 1}, world={"windows": 6, "history_windows": 12}, demand=demand)


def features(past, time=pd.Timestamp("2031-03-01 06:00"), step=HOUR):  # noqa: B008
    load = RecordedLoad("0", tuple(map(str, range(past.shape[1]))), time, past, step, 1.0)
    return dict(zip(LOAD_OBSERVATION_NAMES, load_features(load).tolist(), strict=True))


def test_the_entries_mean_what_they_say_for_any_number_of_sites():
    for sites in (3, 300):
        past = np.ones((400, sites)) * np.arange(1, sites + 1)
        past[-1] *= 2
        past[-1, :2] = 99, np.nan  # its own site is not among the others
        found, usual = features(past), 169 / 168
        assert (found["day_sin"], found["half_day_cos"], found["weekend"]) == pytest.approx((1, -1, 1))
        assert found["others_level_1_back"] == pytest.approx(np.log(2 / usual + 0.05))
        assert found["others_change_in_a_week_1_back"] == pytest.approx(
            2 * np.log((2 + 0.05 * usual) / (1 + 0.05 * usual))
        )
        assert (found["others_change_in_a_day_2_back"], found["others_spread"]) == pytest.approx((0, 0), abs=1e-6)
        assert found["others_measured"] == pytest.approx((sites - 2) / (sites - 1))


def test_what_cannot_be_known_is_zero():
    assert not any(features(np.ones((5, 1)), 17, 1.0).values())
    for step in ("1s", "7D"):
        assert np.isfinite([*features(np.zeros((2, 3)), step=pd.Timedelta(step)).values()]).all()


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_equals_single_envs(mode):
    options = {"scenario": scenario(), "forecaster": "linear", "worlds": 3}
    native = VectorLoadObservation(gym.make_vec(ENV, 3, autoreset_mode=mode, **options))
    synced = gym.make_vec(ENV, 3, "sync", {"autoreset_mode": mode}, [LoadObservation], **options)
    assert np.array_equal(native.reset(seed=0)[0], synced.reset(seed=0)[0])
    for _ in range(8):
        (ours, *_, info), (theirs, *_, expected) = native.step(np.zeros((3, 6))), synced.step(np.zeros((3, 6)))
        assert np.array_equal(ours, theirs) and ours in native.observation_space
        assert np.array_equal([*info.get("final_obs", ())], [*expected.get("final_obs", ())])


def test_it_has_no_sight_of_the_coming_window_and_is_ranked(small):
    changed, seen = VALUES.copy(), []
    changed[216 + 3 :] *= 2
    for values in (VALUES, changed):
        env = LoadObservation(gym.make(ENV, scenario=scenario(values), forecaster="linear"))
        seen.append([env.reset(seed=0)[0], *(env.step(np.zeros(6))[0] for _ in range(4))])
    assert np.array_equal(seen[0][:4], seen[1][:4]) and (seen[0][4][-10:] != seen[1][4][-10:]).any()
    agent = GymAgent(lambda observation: observation[-6:] / 10, lambda env: LoadObservation(RelativeAction(env)))
    assert isac_gym.evaluate(agent, scenario(), seeds=1, forecaster="linear").rows[0]["status"] == "ranked"
    with pytest.raises(InputError, match="has none"):
        LoadObservation(gym.make(ENV, scenario=small))


def test_a_stored_agent_plays_as_it_does_through_the_wrapper(tmp_path, small):
    settings = {"steps": 64, "envs": 4, "worlds": 3, "sb3": {"n_steps": 8, "batch_size": 32}}
    train(tmp_path, "ppo", scenario(), forecaster="linear", load_observation=True, **settings)
    wrapped = GymAgent(Actor.load(tmp_path).act, lambda env: LoadObservation(RelativeAction(env)))
    rows = isac_gym.evaluate({"stored": tmp_path, "wrapped": wrapped}, scenario(), seeds=2, forecaster="linear").rows
    assert rows[0]["regret"] == pytest.approx(rows[1]["regret"], abs=1e-6)
    assert "has none" in isac_gym.evaluate(tmp_path, small, seeds=1, forecaster="linear").rows[0]["error"]
    with pytest.raises(InputError, match="other load_observation"):
        train(tmp_path, scenarios=scenario(), resume=True, load_observation=False)
