"""`MpcPlanner(look_ahead=...)`, the learned look-ahead, and `learned-mpc`."""

import json
import shutil
import tracemalloc
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from safetensors.numpy import load_file, save_file

import isac_gym
from isac_gym import Ahead, InputError, make_policy
from isac_gym.agents import train
from isac_gym.agents.learned_mpc import LearnedLookAhead
from isac_gym.agents.training import forecast_fitting
from isac_gym.agents.training.learned_mpc import clock_of
from isac_gym.baselines import MpcPlanner
from isac_gym.episodes.recorded_load import RecordedLoad
from isac_gym.lookahead.learned import inputs
from isac_gym.lookahead.learned.blending import blend_losses
from isac_gym.lookahead.learned.model import LearnedForecast
from isac_gym.lookahead.rates import Rates

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
HOUR, START = pd.Timedelta(hours=1), pd.Timestamp("2031-03-03")
QUICK = {"task": "provisioning", "seeds": 1, "forecaster": "linear"}


def loads(steps=900, sites=3):
    shape = 1 + 0.8 * np.sin(np.arange(steps) * np.pi / 12)[:, None]
    return np.random.default_rng(0).poisson(shape * 100 * np.arange(1, sites + 1)).astype(float)


def scenario_of(values, dated=True, **demand):
    frame = pd.DataFrame(values, columns=[f"site {n}" for n in range(values.shape[1])])
    frame["time"] = pd.date_range(START, periods=len(values), freq="h") if dated else range(len(values))
    demand = {"file": frame, "value": "*", "sites": True, "totals": "keep", **demand}
    return isac_gym.Scenario(demand=demand, world={"windows": 12, "history_windows": 24, "swing": 0})


def first_briefing(scenario):
    env = gym.make("isac_gym/Provisioning-v0", scenario=scenario, forecaster="linear").unwrapped
    env.reset(seed=0)
    return env.briefing


@pytest.fixture(scope="module")
def briefing():
    return first_briefing(scenario_of(loads()))


@pytest.fixture(scope="module")
def shipped():
    return make_policy("learned-mpc").look_ahead.model


def test_mpc_plans_for_the_forecast_that_it_is_given(briefing):
    assert MpcPlanner(look_ahead=lambda b: b.ahead).plan(briefing) == MpcPlanner().plan(briefing)
    doubled = MpcPlanner(look_ahead=lambda b: Ahead(2 * b.ahead[0], b.ahead[1].tolist()))
    assert doubled.plan(briefing).comm_subcarriers > 1.4 * MpcPlanner().plan(briefing).comm_subcarriers


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda ahead: ahead[0], "must return an isac_gym.Ahead"),
        (lambda ahead: ahead.median, r"has shape \(12,\)"),
        (lambda ahead: Ahead(ahead[0] * np.nan, ahead[1]), "NaN"),
        (lambda ahead: Ahead(ahead[0], -ahead[1]), "targets_per_device has a negative"),
        (lambda ahead: Ahead(ahead[0][:, ::-1], ahead[1]), "Sort each row"),
        (lambda ahead: Ahead(ahead[0] * 1e7, ahead[1]), "density_per_unit"),
        (lambda ahead: Ahead("high", ahead[1]), "array of numbers"),
    ],
)
def test_a_wrong_forecast_is_refused(briefing, spoil, message):
    with pytest.raises(InputError, match=message):
        MpcPlanner(look_ahead=lambda b: spoil(b.ahead)).plan(briefing)


@pytest.mark.parametrize("periods", [(24, 168), (1, 7), (1, 1), (48, 336)])
def test_no_input_reads_the_coming_window_or_a_later_one(periods):
    logs, rows, found = inputs.site_logs(loads())[0], 40, []
    for later in (logs[-20:], logs[-20:] + np.random.default_rng(1).normal(size=(20, 3))):
        table = inputs.channels(np.vstack([logs[:-20], later]), inputs.Periods(*periods), rows)[0]
        found.append(inputs.inputs_at(table, inputs.clock(START, HOUR, rows), np.array([20]), np.array([20])))
    assert all(np.array_equal(one, other) for one, other in zip(*found, strict=True))


def test_the_shipped_forecast_follows_a_fall_and_scales_with_the_unit(shipped):
    values = loads()
    values[-30:] *= 0.2
    time, expected = START + len(values) * HOUR, 0.2 * 100 * (1 + 0.8 * np.sin(len(values) * np.pi / 12))
    (quantiles,) = shipped.quantiles(values, 0, time, HOUR)
    assert quantiles[0, 4] == pytest.approx(expected, rel=0.3)
    assert (np.diff(quantiles) > 0).all()
    assert shipped.quantiles(1e6 * values, 0, time, HOUR)[0] == pytest.approx(1e6 * quantiles, rel=1e-3)


@pytest.mark.parametrize("shape", [(1, 1), (30, 1), (900, 200)])
@pytest.mark.parametrize(("time", "step"), [(START, HOUR / 6), (START.tz_localize("UTC"), 24 * HOUR), (7.5, 0.5)])
def test_it_forecasts_any_table(shipped, shape, time, step):
    values = loads(*shape)
    values[3::7] = np.nan
    assert np.isfinite(shipped.quantiles(values, shape[1] - 1, time, step)).all()


def test_a_model_that_errs_gets_no_share(shipped):
    load = RecordedLoad("a", ("a", "b", "c"), START + 900 * HOUR, loads(), HOUR, 1e-7)
    biased = dict(shipped.weights) | {"last_bias": shipped.weights["last_bias"] + 1}
    assert LearnedLookAhead(LearnedForecast(biased, shipped.periods)).share(load, 10.0) <= 0.05


def test_without_a_load_history_it_plans_as_mpc_and_says_so(small):
    results = isac_gym.evaluate(["mpc", "learned-mpc"], small.replace(world={"windows": 16}), **QUICK)
    assert results.rows[0]["reward"] == results.rows[1]["reward"]
    assert any("no load history" in notice["text"] for notice in results.document["notices"])


@pytest.mark.slow
def test_it_beats_mpc_when_the_lockdown_begins():
    days = {"evaluate_between": ["2021-08-18", "2021-08-19"], "drift_begins": []}
    scenario = isac_gym.load_scenario("auckland-lockdown").replace(world={"windows": 48}, demand=days)
    rows = isac_gym.evaluate(["mpc", "learned-mpc"], scenario, **QUICK | {"seeds": 2}).rows
    assert [(row["policy"], row["aided"]) for row in rows] == [("learned-mpc", True), ("mpc", None)]


@pytest.mark.slow
@pytest.mark.parametrize("dated", [True, False])
def test_training_reads_no_later_row_and_its_folder_is_a_policy(tmp_path, monkeypatch, dated):
    monkeypatch.setattr(forecast_fitting, "_POOL_PIECES", 6)
    values, changed = loads(), loads()
    changed[500:] *= 3
    until = str(START + 499 * HOUR) if dated else 499
    for name, table in (("one", values), ("other", changed)):
        train(tmp_path / name, "learned-mpc", scenario_of(table, dated, train_until=until), steps=20)
    assert len({(tmp_path / name / "actor.safetensors").read_bytes() for name in ("one", "other")}) == 1
    assert sorted(path.name for path in (tmp_path / "one").iterdir()) == ["actor.safetensors", "agent.json"]
    (row,) = isac_gym.evaluate(tmp_path / "one", scenario_of(values, dated, train_until=until), **QUICK).rows
    assert (row["status"], row["aided"]) == ("ranked", True)
    planned = isac_gym.plan_next_window(scenario_of(values, dated), tmp_path / "one", task="provisioning")
    assert [site["plan"] is not None for site in planned["sites"]] == [True] * 3


@pytest.mark.slow
def test_training_on_a_small_table_learns_and_says_so(cli, tmp_path, monkeypatch):
    """Three of Auckland's sites for four weeks, as the lockdown of 2020 begins."""
    monkeypatch.setattr(forecast_fitting, "_POOL_PIECES", 60)
    values, out = isac_gym.load_scenario("auckland").training_load().values[62 * 168 :][:840, 8:11], tmp_path / "new"
    pd.DataFrame(values, columns=["a", "b", "c"]).assign(time=pd.date_range(START, periods=840, freq="h")).to_csv(
        tmp_path / "load.csv", index=False
    )
    (tmp_path / "s.toml").write_text(
        '[demand]\nfile = "load.csv"\nvalue = "*"\nsites = true\ntrain_until = "2031-03-30"\n'
        "[world]\nwindows = 48\nhistory_windows = 24\nswing = 0\n"
    )
    command = ["train", "--algo", "learned-mpc", "--scenario", tmp_path / "s.toml"]
    assert "It beat the usual look-ahead on 134 held-out steps" in cli(*command, "--out", out, "--steps", 200).out
    assert "did not clearly beat" in cli(*command, "--out", tmp_path / "untrained", "--steps", 1).out
    training = json.loads((out / "agent.json").read_text())["training"]
    assert (training["last_fitted_step"], training["last_step"]) == ("2031-03-25 09:00:00", "2031-03-30 23:00:00")

    policies = {"learned": out, "untrained": tmp_path / "untrained", "mpc": "mpc"}
    # Training magnifies a processor's rounding. Over only three episodes, that moves the ratio by up to a tenth.
    rows = isac_gym.evaluate(policies, tmp_path / "s.toml", **QUICK | {"seeds": 9}).rows
    regret = {row["policy"]: row["regret"] for row in rows}
    assert max(regret["learned"], regret["untrained"]) < 1.05 * regret["mpc"]

    def later_loss(name):
        model = make_policy(policies[name]).look_ahead.model
        return sum(blend_losses(model, values, site, START + 840 * HOUR, HOUR, 1.0, 168)[-1].sum() for site in range(3))

    assert later_loss("learned") < 0.6 * later_loss("untrained")


@pytest.mark.parametrize("dated", [True, False])
def test_the_share_is_judged_on_rows_after_the_fitted_ones(shipped, dated):
    """This forecast knows the first 800 rows by heart, and is 30% too high in the later ones."""
    values, first, step = loads(), *((START, HOUR) if dated else (0, 1))

    class ByHeart(LearnedForecast):
        def quantiles(self, past, site, time, step, rows, horizons):
            known = np.append(values[:800, site], 1.3 * np.resize(values[800:, site], 120))
            ahead = np.lib.stride_tricks.sliding_window_view(known, horizons)[len(past) - rows + 1 : len(past) + 1]
            return np.repeat(ahead[..., None], 9, axis=2)

    def share(training, now=860):
        load = RecordedLoad("a", ("a", "b", "c"), first + now * step, values[:now], step, 1e-7)
        return LearnedLookAhead(ByHeart({}, shipped.periods), training).share(load, 10.0)

    last = str(first + 799 * step)
    assert share({}) == share({"last_step": "soon"}) == share({"last_step": str(first + 2000 * step)}) > 0.5
    assert share({"last_fitted_step": last, "last_step": str(first)}) == share({"last_step": last}) < 0.2
    assert share({"last_fitted_step": last}, now=805) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--scenario", "paper"], "one load history"),
        (["--task", "planning"], "provisioning"),
        (["--worlds", 2], "worlds"),
    ],
)
def test_training_refuses_what_does_not_apply(cli, tmp_path, options, message):
    outcome = cli("train", "--algo", "learned-mpc", "--out", tmp_path / "run", *options)
    assert outcome.code == 2 and message in outcome.err


def test_a_damaged_folder_is_refused(tmp_path):
    shipped = Path(isac_gym.agents.__file__).parent / "shipped" / "provisioning"
    folder = shutil.copytree(shipped / "learned-mpc", tmp_path / "copy")
    assert json.loads((folder / "agent.json").read_text())["training"]["last_step"] == "2021-06-30 23:00:00"
    shutil.copy(shipped / "ppo" / "actor.safetensors", folder)
    with pytest.raises(InputError, match="does not hold the layers"):
        make_policy(folder)


@pytest.mark.parametrize("name", ["learned-mpc", "ppo-v1"])
@pytest.mark.parametrize("fault", [np.nan, np.inf])
def test_weights_that_are_not_finite_are_refused(tmp_path, name, fault):
    shipped = Path(isac_gym.agents.__file__).parent / "shipped" / "provisioning"
    file = shutil.copytree(shipped / name, tmp_path / "copy") / "actor.safetensors"
    weights = load_file(file)
    weights[min(weights)].flat[0] = fault
    save_file(weights, file)
    with pytest.raises(InputError, match="not finite"):
        make_policy(file.parent)


def test_a_load_that_ended_long_before_the_held_out_rows_has_no_ratio(tmp_path, monkeypatch):
    monkeypatch.setattr(forecast_fitting, "_POOL_PIECES", 40)
    values = loads(6200, 1)
    values[1800:6000] = 0
    outcome = train(tmp_path, "learned-mpc", scenario_of(values, train_until=str(START + 5999 * HOUR)), steps=1)
    assert outcome.keys() == {"steps", "loss", "held_out_steps"}


def test_training_that_diverges_stores_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(forecast_fitting, "_POOL_PIECES", 2)
    monkeypatch.setattr(forecast_fitting, "LEARNING_RATE", 1e30)
    with pytest.raises(InputError, match="diverged"):
        train(tmp_path, "learned-mpc", scenario_of(loads()), steps=5)
    assert not list(tmp_path.iterdir())


def test_the_clock_is_the_wall_clock_in_training_and_in_use():
    times = pd.date_range("2031-03-10", periods=900, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"time": times, "value": loads()[:, 0]})
    table = isac_gym.Scenario(demand={"file": frame, "train_until": "2031-04-10"}).training_load()
    first, step, _ = clock_of(table)
    assert first + 700 * step == table.start_of(700).tz_localize(None) == pd.Timestamp("2031-04-08 04:00")
    model = make_policy("learned-mpc").look_ahead.model
    aware, naive = (model.quantiles(loads(), 0, time, HOUR, 200) for time in (times[600], times[600].tz_localize(None)))
    assert np.array_equal(aware, naive)


def test_a_forecast_copies_neither_far_sites_nor_a_week_of_seconds(briefing):
    sites, own = tuple(map(str, range(500))), briefing.load
    load = own._replace(site="0", sites=sites, past=np.tile(own.own[-300:, None], 500), step=pd.Timedelta(seconds=1))
    look_ahead = make_policy("learned-mpc").look_ahead
    tracemalloc.start()
    look_ahead.share(load, 1.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "past" not in vars(load) and peak < 400e6


def test_a_forecast_of_fewer_windows_is_the_start_of_the_whole_one(shipped):
    rates = Rates(loads()[:, 0], np.ones(900))
    assert rates.quantiles(np.ones((5, 3))) == pytest.approx(rates.quantiles(np.ones((5, 12)))[:, :3], rel=1e-5)
    few, whole = (shipped.quantiles(loads(), 1, START, HOUR, 5, horizons) for horizons in (3, 12))
    assert few == pytest.approx(whole[:, :3], rel=1e-4)
