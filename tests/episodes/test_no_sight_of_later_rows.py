"""`briefing.load`, `train_until` and `evaluate_between`: nothing depends on a row before its time."""

import datetime
import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import isac_gym
from isac_gym import InputError, Scenario
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.tasks import find_task
from isac_gym.world.base import WorldId

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
HOURS = pd.date_range("2031-03-01", periods=240, freq="h")
VALUES = np.random.default_rng(0).poisson(np.outer(20 + 10 * np.sin(np.arange(240) * np.pi / 12), [1, 2, 3])) * 1.0
VALUES[[93, 94, 95, 96, 127, 128, 129], 0] = np.nan  # across the end of training, and in the evaluated span
TRAINING, FIRST = 96, 120
KINDS = {"sites": {"sites": True}, "sized": {"sites": True, "devices_per_unit": 0.2}, "one": {"value": "a"}}
KINDS["summed"] = {"combine": "sum"}


def scenario(values=VALUES, windows=24, **demand):
    table = pd.DataFrame(values, columns=["a", "b", "c"]).assign(time=HOURS[: len(values)])
    usual = {"file": table, "value": "*", "train_until": "2031-03-04", "evaluate_between": ["2031-03-06", "2031-03-06"]}
    return Scenario(network={"cells": 1}, world={"windows": windows, "history_windows": 24}, demand=usual | demand)


def episode_of(chosen, split="evaluation", seed=0):
    builder = EpisodeBuilder(chosen, "linear")
    return find_task("provisioning").prepare_episodes(builder, [builder.episode(WorldId(split, seed))])[0]


@pytest.mark.parametrize("kind", KINDS)
def test_no_later_row_bears_on_training(kind):
    changed = VALUES * np.where(np.arange(240) < TRAINING, 1, 7)[:, None]
    changed[TRAINING + 2 :, 1] = np.nan
    for seed in range(3 if kind == "sized" else 1):
        first, *others = (
            episode_of(scenario(values, 72, evaluate_between=None, **KINDS[kind]), "training", seed)
            for values in (VALUES, changed, VALUES[:TRAINING])
        )
        for other in others:
            assert (other.rules, other.site, other.load.rows) == (first.rules, first.site, first.load.rows)
            assert np.array_equal(other.observations, first.observations)
            assert np.array_equal(other.censuses.table, first.censuses.table, equal_nan=True)


@pytest.mark.parametrize("kind", ["sized", "one", "summed"])
def test_a_briefing_does_not_change_with_the_coming_rows_even_at_the_end_of_a_gap(kind):
    step, changed = 10, VALUES.copy()
    changed[FIRST + step :] = 3.1 * changed[FIRST + step :] + 1
    real, other = (episode_of(scenario(values, **KINDS[kind])) for values in (VALUES, changed))
    assert pickle.dumps(real.briefing(step).load) == pickle.dumps(other.briefing(step).load)
    assert np.isnan(real.briefing(step).load.own[-3:]).all()
    for table in ("observations", "ahead"):
        ours, theirs = getattr(real, table), getattr(other, table)
        assert np.array_equal(ours[: step + 1], theirs[: step + 1])
        assert not np.array_equal(ours[step + 1], theirs[step + 1])


def test_the_briefing_holds_the_files_own_past_in_both_envs():
    options = {"scenario": scenario(sites=True), "forecaster": "linear"}
    env, batch = gym.make("isac_gym/Planning-v0", **options), gym.make_vec("isac_gym/Planning-v0", 2, **options)
    env.reset(seed=1, options={"window": 12})
    batch.reset(seed=0, options={"window": 12})
    env.unwrapped.briefing.load.past[:] = 0
    for load in (env.unwrapped.briefing.load, batch.briefing(1).load):
        assert (load.site, load.sites, load.time, load.step) == ("b", (*"abc",), HOURS[FIRST + 11], pd.Timedelta("1h"))
        assert np.array_equal(load.past, VALUES[: FIRST + 11], equal_nan=True) and load.past.base is None
        assert np.array_equal(load.own, load.past[:, 1]) and np.array_equal(load.recent(1), load.past[-1:])


def test_a_long_past_is_cut_and_a_file_without_a_clock_gives_numbers(small):
    values = np.r_[[np.nan] * 3, 10 + np.arange(9000) / 3]
    table = pd.DataFrame({"time": 5 * np.arange(len(values)), "value": values})
    world = {"windows": 4, "history_windows": 12}
    episode = EpisodeBuilder(Scenario(demand={"file": table}, world=world), "linear").episode(WorldId("evaluation", 0))
    for load in (episode.briefing(0).load, episode.briefing(4).load):
        assert np.array_equal(load.past[:, 0], values[: load.time // 5][-4096:]) and load.past.shape == (4096, 1)
    assert EpisodeBuilder(small, "linear").episode(WorldId("evaluation", 0)).briefing(0).load is None


def test_an_isolated_policy_gets_the_load(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from isac_gym import Plan\n"
        "class P:\n"
        "    def plan(self, briefing):\n"
        "        return Plan(0, 1, int(briefing.load.past[-1, 2]), briefing.load.time.hour, 0, 0)\n"
    )
    windows = isac_gym.evaluate(f"{tmp_path}/mine.py:P", scenario(sites=True), seeds=1, forecaster="linear").windows
    assert windows["comm_subcarriers"].tolist() == VALUES[FIRST - 1 : FIRST + 23, 2].tolist()
    assert windows["device_bands"].tolist() == list(range(24))


def test_spans_are_days_or_times_and_a_short_one_shortens_evaluation_alone():
    span = [datetime.datetime(2031, 3, 7, 6), datetime.date(2031, 3, 7)]
    chosen = scenario(sites=True, evaluate_between=span, drift_begins=["2031-03-07 10:00", "2031-03-09"])
    played = episode_of(chosen)
    assert (played.briefing(0).load.time, played.windows, played.drifts) == (HOURS[150], 18, (5,))
    assert episode_of(chosen, "training").windows == 24
    assert any("Evaluation has 18 steps" in notice for notice in chosen.open_world().notices)
    training = chosen.training_load()
    assert np.array_equal(training.values, VALUES[:TRAINING], equal_nan=True) and training.start_of(0) == HOURS[0]


@pytest.mark.parametrize(
    ("demand", "message"),
    [
        ({"evaluate_between": ["2031-03-04", "2031-03-08"]}, "must follow training"),
        ({"train_until": None, "evaluate_between": ["2031-03-05", "2031-03-08"]}, "first half"),
        ({"evaluate_between": ["2031-03-08", "2031-03-06"]}, "ends before it starts"),
        ({"evaluate_between": ["2032-03-06", "2032-03-08"]}, "before evaluation would begin"),
        ({"evaluate_between": "2031-03-08"}, "the first and the last"),
        ({"train_until": "2030-01-01"}, "0 windows up to demand.train_until"),
        ({"train_until": "soon"}, "demand.train_until: 'soon' is not a date"),
    ],
)
def test_a_bad_span_is_refused(demand, message):
    with pytest.raises(ValueError, match=message) as caught:
        episode_of(scenario(sites=True, **demand))
    assert isinstance(caught.value, InputError) or "first and" in message
