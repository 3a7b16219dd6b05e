"""Any detector can watch the twin, wherever a forecaster can be chosen."""

import json
import random
from functools import partial
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from river import drift as river

import isac_gym
from isac_gym import InputError
from isac_gym.agents import DifferentiableEnv, train
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.models import Parameters
from isac_gym.world.base import WorldId

SEED = WorldId("evaluation", 0)
SOURCE = """
class At:
    drift_detected, seen = False, 0
    def update(self, x):
        self.seen += 1
        self.drift_detected = self.seen == {}
"""


class At:
    """Raises one alarm, after its fifth window."""

    drift_detected, seen = False, 0

    def update(self, x):
        self.seen += 1
        self.drift_detected = self.seen == 5


class Always:
    drift_detected = True

    def update(self, x):
        pass


def episode(scenario, detector, world=SEED):
    return EpisodeBuilder(scenario, TwinChoices("linear", detector), quiet=True).episode(world)


def test_each_parameter_has_a_detector_that_sees_its_signed_errors_and_what_else_it_asks_for(small):
    made = []

    class Listening(At):
        def __init__(self):
            self.errors, self.estimates = [], []
            made.append(self)

        def read_history(self, history):
            self.history = history._replace(estimates=history.estimates.copy())
            history.estimates[:] = history.errors[:] = history.sightings[:] = np.nan  # they are copies

        def read_estimate(self, estimate, sightings):
            self.estimates.append((estimate, sightings))

        def update(self, x):
            super().update(x)
            self.errors.append(x)

    played = episode(small, Listening)
    trace, sightings = played.trace, played.played.column("device_sightings")
    assert [each.history.parameter for each in made] == list(Parameters._fields)
    for column, each in enumerate(made):
        assert each.errors == trace.errors[24:, column].tolist()
        assert each.estimates == list(zip(trace.estimates[24:, column], sightings, strict=True))
        assert each.history.estimates.tolist() == trace.estimates[:24, column].tolist()
    assert np.array_equal(trace.adaptive, episode(small, At).trace.adaptive)


def test_an_alarm_raises_the_flag_for_the_next_window_and_the_hold(small):
    played = episode(small.replace(twin={"hold_windows": 2}), At)
    assert np.flatnonzero(played.flags[:, 0]).tolist() == [5, 6, 7]
    changed = (played.trace.adaptive != played.trace.frozen).any(axis=1)
    assert np.flatnonzero(changed)[0] == 24 + 5


def test_never_leaves_the_frozen_forecast(small):
    trace = episode(small, "never").trace
    assert not trace.flags.any() and np.array_equal(trace.adaptive, trace.frozen)


def test_a_detector_that_dates_the_drift_has_it_refitted_from_there(small):
    def late(age):
        members = {"seen": -14, "drift_age": age}  # the drift is at window 16, and the alarm after window 19
        return abs(episode(small, type("Late", (At,), members)).trace.errors[24 + 19, 3])

    assert late(4) < 0.15 and late(19) > 0.3


@pytest.mark.parametrize("kind", [river.ADWIN, river.PageHinkley, river.KSWIN])
def test_rivers_detectors_work_unedited_and_repeat(kind):
    scenario = isac_gym.load_scenario("paper").replace(world={"windows": 330, "device_density_per_km2": 5})
    first, again = episode(scenario, kind), episode(scenario, f"river.drift:{kind.__name__}")
    assert np.array_equal(first.trace.adaptive, again.trace.adaptive)
    assert first.flags[201:, 1].any()
    assert np.abs(first.trace.errors[-20:, 3]).mean() < 0.3


def test_an_object_stands_for_copies_and_random_draws_repeat_without_moving_the_users(small):
    class Coin:
        drift_detected = False

        def update(self, x):
            self.drift_detected = random.random() < 0.05

    state = random.getstate()
    one, two = episode(small, Coin()), episode(small, Coin)
    assert np.array_equal(one.trace.alarms, two.trace.alarms) and random.getstate() == state
    assert not np.array_equal(one.trace.alarms, episode(small, Coin, WorldId("evaluation", 1)).trace.alarms)


ARGUMENTS = SimpleNamespace(seed=None)


class Dice:
    """Keeps its seed as an attribute, and makes a generator from it."""

    drift_detected = False

    def __init__(self, seed=None):
        self.seed, self.rng = seed, np.random.default_rng(seed)

    def update(self, x):
        self.drift_detected = self.rng.random() < 0.2


class Holding:
    def __init__(self):
        self.arguments = ARGUMENTS
        self.parts = [Dice(), river.DummyDriftDetector("random", t_0=10, w=10)]

    def update(self, x):
        for part in self.parts:
            part.update(x)
        self.drift_detected = self.parts[0].drift_detected != self.parts[1].drift_detected


QUICK_KSWIN = partial(river.KSWIN, alpha=0.5, window_size=16, stat_size=4)


@pytest.mark.parametrize(
    ("detector", "equal"),
    [(QUICK_KSWIN(), QUICK_KSWIN), (lambda: QUICK_KSWIN(), QUICK_KSWIN), (Dice(), Dice), (Holding, Holding)],
)
def test_a_detector_without_a_seed_repeats_in_any_form(small, detector, equal):
    alarms = episode(small, detector).trace.alarms
    assert alarms.any() and np.array_equal(alarms, episode(small, equal).trace.alarms)
    assert ARGUMENTS.seed is None


@pytest.mark.parametrize("value", [True, np.True_, 1, 1.0, np.int8(1), np.array(True), False, np.False_, 0])
def test_an_alarm_is_a_boolean_or_0_or_1(small, value):
    assert episode(small, type("Fixed", (Always,), {"drift_detected": value})).flags[1:].all() == bool(value)


def test_a_binary_detector_works_once_it_is_given_0_or_1(small):
    class Thresholded(river.binary.DDM):
        def update(self, x):
            super().update(abs(x) > 0.15)

    assert episode(small, partial(Thresholded, warm_start=5)).flags[16:].any()


def raising(self, x):
    raise ZeroDivisionError("oops")


@pytest.mark.parametrize(
    ("detector", "message"),
    [
        ("cusun", "Did you mean 'cusum'"),
        ("absent_module:Mine", "could not be loaded.*file.py:Class"),
        ("absent.py:Mine", "There is no file"),
        ("mine.py", "Name the class"),
        (3, "int is not a detector"),
        (type("Idle", (), {}), r"Idle has no update\(x\)"),
        (lambda: None, r"has no update\(x\)"),
        (type("Mute", (), {"update": lambda self, x: None}), "Mute failed .* no drift_detected"),
        (type("Method", (Always,), {"drift_detected": lambda self: False}), "is a method"),
        *[
            (type("Vague", (Always,), {"drift_detected": value}), "drift_detected is .* Set it to True or False")
            for value in (np.nan, 0.3, 2, None, "no", [False], np.zeros(2))
        ],
        (river.binary.EDDM, "EDDM is for a classifier's errors.*signed relative error"),
        (river.binary.DDM(), "signed relative error"),
        (lambda: river.binary.FHDDM(), "signed relative error"),
        (type("Aged", (Always,), {"drift_age": 0}), "drift_age must be"),
        (type("Broken", (At,), {"update": raising}), "device_density_per_m2 in window 1: ZeroDivisionError: oops"),
        (type("Broken", (At,), {"read_history": raising}), "in the history: ZeroDivisionError"),
        (partial(At, 1), "At could not be made"),
        (partial(lambda shared: shared, At()), "same detector each time"),
    ],
)
def test_a_bad_detector_is_named_with_its_fix(small, detector, message):
    with pytest.raises(InputError, match=message):
        isac_gym.inspect(small, forecaster="linear", detector=detector)


def test_no_stored_episode_or_run_serves_another_detector(small, tmp_path):
    def flagged(detector):
        cached = EpisodeCache().episode(EpisodeBuilder(small, TwinChoices("linear", detector)), SEED)
        options = {"forecaster": "linear", "detector": detector, "out": tmp_path / "out", "resume": True, "seeds": 1}
        with pytest.warns(isac_gym.DataNotice, match="Resuming"):
            results = isac_gym.evaluate("dt", small, **options)
        assert results.windows["joint_drift"].tolist() == cached.flags[:-1, 1].tolist()
        assert results.document["provenance"]["detector"] == detector
        return np.flatnonzero(cached.flags[:, 1])[:1].tolist()

    assert [flagged(name) for name in ("paper", "never", "paper")] == [[16], [], [16]]
    for window in (3, 7):
        (tmp_path / "mine.py").write_text(SOURCE.format(window))
        assert flagged(f"{tmp_path / 'mine.py'}:At") == [window]


@pytest.mark.parametrize("name", ["Planning-v0", "Provisioning-v0", "Provisioning-v1"])
def test_single_and_vector_envs_take_it(small, name):
    options = {"scenario": small, "forecaster": "linear", "split": "evaluation", "worlds": 1}
    first = {}
    for detector in ("never", Always):
        single = gym.make(f"isac_gym/{name}", detector=detector, **options)
        batch = gym.make_vec(f"isac_gym/{name}", 1, detector=detector, **options)
        first[detector], _ = single.reset(seed=0, options={"window": 25})
        assert single.unwrapped.briefing.joint_drift == (detector is Always)
        assert batch.reset(seed=0, options={"window": 25})[0][0] == pytest.approx(first[detector], abs=1e-6)
    assert not np.allclose(*first.values())


def test_the_differentiable_env_takes_it(small):
    never, always = (DifferentiableEnv(small, 8, 1, "linear", each).reset(seed=0) for each in ("never", Always))
    assert not np.allclose(never, always)


@pytest.mark.parametrize("options", [{"satisfaction": 0.9}, {"policy": "dt"}])
def test_plan_takes_it_with_and_without_an_episode(options):
    load = 100 + np.random.default_rng(0).poisson(5, 400).astype(float)
    load[-30:] *= 2
    table = pd.DataFrame({"time": range(400), "value": load})
    scenario = isac_gym.Scenario(demand={"file": table}, world={"swing": 0}, twin={"hold_windows": 30})

    def drifting(detector):
        return isac_gym.plan_next_window(scenario, forecaster="linear", detector=detector, **options)["drift"]

    assert drifting("never") != drifting("cusum") and not any(drifting("never").values())


@pytest.mark.parametrize("command", ["evaluate", "leaderboard", "inspect", "plan", "audit", "reproduce", "train"])
def test_each_command_with_a_forecaster_reads_the_detector(cli, tmp_path, command):
    outcome = cli(command, "--detector", "cusun", *(["--out", tmp_path] if command in ("train", "reproduce") else []))
    assert outcome.code == 2 and "Did you mean 'cusum'" in outcome.err


def test_train_records_it_and_runs_no_code_that_only_the_folder_names(small, tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE.format(3))
    out, mine = tmp_path / "agent", f"{tmp_path / 'mine.py'}:At"
    train(out, "ppo", small, forecaster="linear", detector=mine, steps=8, envs=2, worlds=1)
    assert json.loads((out / "agent.json").read_text())["training"]["recipe"]["detector"] == mine
    with pytest.raises(InputError, match="Name it again"):
        train(out, resume=True)
    with pytest.raises(InputError, match="other detector"):
        train(out, resume=True, detector="cusum")
    with pytest.raises(InputError, match="records its detector by name"):
        train(tmp_path / "other", detector=lambda: At())
