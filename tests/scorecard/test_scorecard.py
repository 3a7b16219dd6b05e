"""`compare_detectors` and `isac-gym drift`."""

import csv
import sys
import threading
from functools import partial
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
from distributed import LocalCluster

import isac_gym
from isac_gym import InputError
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.evaluation.runs import Run
from isac_gym.scorecard import comparing, figures
from isac_gym.scorecard.controls import PERIOD_WINDOWS
from isac_gym.twin.cusum import CusumDetector
from isac_gym.world.base import WorldId

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
compare = partial(isac_gym.compare_detectors, seeds=2, forecaster="linear")
NASTY = "=<b>x|$y_\x1b[2J"


class At:
    drift_detected, seen = False, 0

    def __init__(self, *windows):
        self.windows = windows

    def update(self, x):
        self.seen += 1
        self.drift_detected = self.seen in self.windows


class Broken(At):
    def update(self, x):
        raise SystemExit("oops")


MINE = {"early": partial(At, 2, 19), NASTY: partial(At, 16), "broken": Broken, "lacking": object}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("scorecard")


@pytest.fixture(scope="module")
def results(small, out):
    return compare(MINE, small, out=out)


@pytest.fixture(scope="module")
def rows(results):
    return {row["detector"]: row for row in results.rows}


def run_of(alarms, drifts, windows=400):
    numbers = np.arange(1, windows + 1)
    alarm = np.isin(numbers, alarms)
    return Run({"alarm": alarm, "flagged": alarm | np.roll(alarm, 1), "drift_begins": np.isin(numbers, drifts)})


def test_a_drift_is_found_within_72_windows_and_before_the_next():
    columns = run_of([9, 10, 120, 191, 372], [10, 100, 120, 200, 300]).columns
    assert figures.delays(columns["alarm"], columns["drift_begins"]) == [1, None, 1, None, None]
    assert figures.delays(*(run_of([171], [100]).columns[key] for key in ("alarm", "drift_begins"))) == [72]


def test_every_alarm_is_false_unless_a_drift_began_within_72_windows():
    found = figures.detection([run_of([5, 6, 50, 205, 272, 273, 300], [201]), run_of([390], [])])
    assert found == {
        "drifts": 1,
        "found": 1,
        "delay_windows": 5,
        "false_alarms_per_1000": 1000 * 6 / (800 - 72),
        "flagged": 7 / 600,
        "weeks_flagged": 1 / 3,
    }


def test_rows_give_each_detectors_figures_and_failures_stop_nobody(rows, results):
    early = rows["early"]
    assert (early["found"], early["delay_windows"], early["refit"]) == (1, 4, "level")
    assert (early["false_alarms_per_1000"], early["flagged"]) == pytest.approx((1000 / 15, 9 / 15))
    assert [rows["never"][key] for key in ("found", "error_ratio", "gain", "margin_gain")] == [0, 1, 0, 0]
    assert (rows["always"]["flagged"], rows["paper"]["refit"]) == (1, "paper")
    assert [rows["true-dates"][key] for key in ("status", "rank", "delay_windows", "flagged")] == ["bound", None, 1, 0]
    assert rows[NASTY]["error_ratio"] < early["error_ratio"] < 1
    assert early["gain_low"] < early["gain"] < early["gain_high"]
    assert rows["always"]["false_alarms_per_1000"] == 1000
    assert [row["detector"] for row in results.failed] == ["broken", "lacking"]
    assert "window 1: SystemExit: oops" in rows["broken"]["error"] and "no update(x)" in rows["lacking"]["error"]
    assert len({tuple(row) for row in results.rows}) == 1


def test_ranks_follow_the_error_over_whole_episodes(results, rows):
    sums = results.windows.groupby("detector")[["error", "frozen_error"]].sum()
    ratios = (sums["error"] / sums["frozen_error"]).to_dict()
    assert {name: rows[name]["episode_error_ratio"] for name in ratios} == pytest.approx(ratios)
    ranked = [row["episode_error_ratio"] for row in results.rows if row["status"] == "ranked"]
    assert ranked == sorted(ranked) and rows["early"]["episode_error_ratio"] != rows["early"]["error_ratio"]
    low, ratio, high = (rows["early"][f"episode_error_ratio{end}"] for end in ("_low", "", "_high"))
    assert low < ratio < high


class BlindToFalls(CusumDetector):
    def read_estimate(self, estimate, sightings):
        before = self._level
        super().read_estimate(estimate, sightings)
        self.drift_detected = self.drift_detected and self._level >= before


def test_ignoring_a_fall_gains_reward_and_ranks_lower(small):
    fall = {"parameter": "device_density_per_km2", "when": {"at": [16]}, "how": {"factor": 0.5}}
    falling = small.replace(
        world={"windows": 60, "history_windows": 60, "swing": 0}, drift=[fall], reward={"shortfall_weight": 100}
    )
    cusum, blind = compare({"blind": BlindToFalls, "cusum": "cusum"}, falling, False, seeds=3).rows
    assert (cusum["detector"], cusum["rank"], blind["rank"]) == ("cusum", 1, 2) and blind["gain"] > cusum["gain"]


def test_periodic_keeps_its_period_and_gives_way_to_a_users_row_of_that_name(small):
    results = compare({"periodic": partial(At, 3)}, small.replace(world={"windows": 3 * PERIOD_WINDOWS}))
    alarms = results.windows.query("detector == 'periodic (control)' and alarm").groupby("seed")["window"]
    assert [np.diff(own).tolist() for _, own in alarms] == [[PERIOD_WINDOWS] * 2] * 2 and alarms.min().nunique() == 2
    assert results.windows.query("detector == 'periodic' and alarm")["window"].tolist() == [3, 3]
    assert "same windows in every episode" in results.to_markdown()


@pytest.mark.parametrize("name", comparing.SCENARIOS)
def test_no_default_scenario_has_fixed_drift_dates(name):
    world, dates = EpisodeBuilder(name, quiet=True).world, set()
    for world_id in (WorldId("evaluation", seed) for seed in range(5)):
        own = world.at_site(world.site_of(world_id)) if world.site_of(world_id) else world
        dates.add(own.schedule(world_id).drifts)
    if name.endswith("any-time"):
        assert len(dates) == 5 and () not in dates
    else:
        assert dates == {()}


def test_random_has_as_many_alarms_as_the_papers_detector_at_other_times(results):
    alarms = results.windows.pivot_table("alarm", ["seed", "window"], "detector")
    assert alarms["random"].sum() == alarms["paper"].sum() and (alarms["random"] != alarms["paper"]).any()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", "cusum", "early"])
def test_gains_are_the_leaderboards_differences(small, rows, name):
    def rewards(policy, detector, task="planning"):
        options = {"task": task, "seeds": 2, "forecaster": "linear", "detector": MINE.get(detector, detector)}
        return isac_gym.evaluate(policy, small, **options).windows.set_index("window")["reward"]

    assert rows[name]["gain"] == pytest.approx((rewards("dt", name) - rewards("dt", "never")).mean())
    after = (rewards("dt", name) - rewards("joint", name)).loc[lambda gain: gain.index >= 16]
    assert rows[name]["gain_after_drift"] == pytest.approx(after.mean())
    margin = rewards("dt-margin", name, "provisioning") - rewards("dt-margin", "never", "provisioning")
    assert rows[name]["margin_gain"] == pytest.approx(margin.mean())


def test_the_folder_has_the_usual_files_in_which_names_stay_text(results, out):
    loaded = isac_gym.load_results(out)
    assert loaded.document == results.document and loaded.to_markdown() == (out / "leaderboard.md").read_text("utf-8")
    page = (out / "report.html").read_text("utf-8")
    assert "<b>x" not in page and "\x1b" not in page and page.count("<img") == 2
    assert r"\$y\_" in (out / "leaderboard.tex").read_text("utf-8")
    for name in ("leaderboard.csv", "overall.csv"):
        with (out / name).open(encoding="utf-8") as stream:
            assert any(row["detector"].startswith("'=") for row in csv.DictReader(stream))
    with pytest.raises(InputError, match="holds a scorecard, which a leaderboard would replace"):
        isac_gym.evaluate(out=out)


def test_only_built_in_runs_of_the_same_twin_are_reused(small, results, out, monkeypatch):
    monkeypatch.setattr(type(results), "save", lambda *_: None)

    def reused(detectors=None, **options):
        counts = []
        again = compare(detectors, small, out=out, progress=lambda done, total: counts.append(done), **options)
        return counts[0], again

    count, again = reused(MINE)
    assert count == 2 * (8 + 1) and again.rows == results.rows  # `lacking` never plays
    assert reused("cusum", baselines=False, refit="paper")[0] == 0


@pytest.mark.slow
def test_workers_and_dask_give_the_same_rows(small, results, request):
    cloudpickle.register_pickle_by_value(sys.modules[__name__])  # or each episode's process would import this module
    request.addfinalizer(partial(cloudpickle.unregister_pickle_by_value, sys.modules[__name__]))
    locked = type("Locked", (At,), {"lock": threading.Lock()})
    local = compare(MINE | {"locked": locked}, small, jobs=2)
    assert "cannot be sent" in local.failed[2]["error"]
    assert [row for row in local.rows if row["detector"] != "locked"] == results.rows
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        assert compare(MINE, small, scheduler=cluster.scheduler_address).rows == results.rows


def test_the_guard_is_off_unless_a_users_scenario_turns_it_on(small):
    assert [comparing._for_scorecard(name, None).twin.guard for name in comparing.SCENARIOS] == [False] * 10
    with pytest.warns(isac_gym.DataNotice, match="Its guard is on"):
        (row,) = compare("never", small.replace(twin={"guard": True}), False, seeds=1).rows
    assert (row["gain"], row["gain_low"]) == (0, None) and row["gain_after_drift"] > 0


@pytest.mark.slow
def test_on_real_load_cusum_gains_when_devices_double_and_the_report_has_a_calendar():
    results = compare(["cusum", "paper"], "auckland-doubled", False)
    cusum, paper = results.rows
    assert (cusum["detector"], cusum["found"]) == ("cusum", 1) and cusum["gain"] > 0 and cusum["error_ratio"] < 1
    assert cusum["flagged"] < 0.06 < paper["flagged"]
    assert results.windows["window_start"].str.startswith("20").all() and "Heart of the City" in results.to_html()


@pytest.mark.slow
def test_the_command_ranks_a_file_and_exits_with_1_if_a_detector_fails(cli, small_path, tmp_path):
    (tmp_path / "mine.py").write_text("class Mine:\n  drift_detected = True\n  def update(self, x): print('hi')\n")
    command = ["drift", "--scenario", small_path, "--seeds", 1, "--forecaster", "linear", "--jobs", 1]
    mine = ["--detector", f"{tmp_path / 'mine.py'}:Mine"]
    (row,) = cli(*command, *mine, "--no-baselines", "--json").json["rows"]
    assert row["flagged"] == 1
    outcome = cli(*command, "--detector", f"{tmp_path / 'mine.py'}:Mien", "--refit", "level")
    assert outcome.code == 1 and "Did you mean 'Mine'" in outcome.err
    assert "Every row uses the level refit." in outcome.out and "true-dates" in outcome.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"detectors": "cusun"}, "Did you mean 'cusum'"),
        ({"detectors": {"cusum": At}}, "called 'cusum' too"),
        ({"detectors": [partial(At, 1), partial(At, 2)]}, "Two detectors are called 'At'"),
        ({"baselines": False}, "no detector"),
        ({"refit": "levels"}, "Did you mean 'level'"),
        ({"seeds": 0}, "seeds must be"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, message):
    with pytest.raises(InputError, match=message):
        isac_gym.compare_detectors(**arguments)


@pytest.mark.parametrize(("version", "ranking"), [(4, "ranks follow dt's gain"), (5, "Ranks follow the error")])
def test_a_stored_scorecard_still_opens_and_says_how_it_was_ranked(version, ranking):
    results = isac_gym.load_results(Path(__file__).parents[1] / "stored" / f"format-{version}" / "scorecard")
    assert results.document["format"] == version and ranking in results.to_markdown()
    gains = results.windows.groupby("detector")["gain"].mean().to_dict()
    assert gains == pytest.approx({row["detector"]: row["gain"] for row in results.rows})
    assert "<table>" in results.to_html() and "cusum" in results.to_markdown()
