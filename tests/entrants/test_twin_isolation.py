"""A user's forecaster or detector goes wherever a built-in one does, and cannot end a run or change another row."""

import json
import sys
from functools import partial

import gymnasium as gym
import pytest

import isac_gym
from isac_gym import InputError
from isac_gym.agents import train
from isac_gym.evaluation import scheduling

pytestmark = [pytest.mark.filterwarnings("ignore::isac_gym.DataNotice"), pytest.mark.usefixtures("blank_report")]
CODE = """
import os, time, numpy as np
from counter import SEEN
class Quiet:
    drift_detected = False
    def update(self, x): pass
class Shares(Quiet):
    def update(self, x):
        SEEN.append(x)
        self.drift_detected = len(SEEN) == {alarm}
class Hangs(Quiet):
    def update(self, x): time.sleep(600)
class Dies(Quiet):
    def update(self, x): os._exit(3)
class Last:
    def fit(self, inputs, targets): self.noise = np.random.normal(0, 0.1)
    def predict(self, inputs): return inputs[:, -1] + self.noise + np.random.normal(0, 0.01)
class Raises(Last):
    def fit(self, inputs, targets): 1 / 0
class DiesOnLongHistories(Last):
    def fit(self, inputs, targets): len(inputs) > 25 and os._exit(4) or super().fit(inputs, targets)
"""
compare = partial(isac_gym.compare_detectors, baselines=False, seeds=2, forecaster="linear")


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "counter.py").write_text("SEEN = []")
    (tmp_path / "mine.py").write_text(CODE.format(alarm=5))
    (tmp_path / "at_import.py").write_text("import os; os._exit(5)")
    yield tmp_path / "mine.py"
    sys.modules.pop("counter", None)


def by_name(rows):
    return {row["detector"].rpartition(":")[2]: row for row in rows}


@pytest.mark.slow
def test_a_detector_that_hangs_or_dies_fails_only_its_row(cli, small_path, mine):
    names = [f"{mine}:Hangs", f"{mine}:Dies", f"{mine.with_name('at_import.py')}:Any", f"{mine}:Quiet", "cusum"]
    command = ["drift", "--scenario", small_path, "--seeds", 2, "--forecaster", "linear", "--jobs", 1, "--no-baselines"]
    outcome = cli(*command, *(f"--detector={name}" for name in names), "--time-limit", 1.5, "--json")
    rows = by_name(outcome.json["rows"])
    assert outcome.code == 1 and rows["Quiet"]["episode_error_ratio"] == 1
    causes = {"Hangs": "time limit of 1.5 s", "Dies": "exit code 3", "Any": "exit code 5"}
    assert [cause in rows[name]["error"] for name, cause in causes.items()] == [True] * 3
    (alone,) = compare("cusum", small_path).rows
    assert (rows["cusum"]["gain"], rows["cusum"]["error_ratio"]) == (alone["gain"], alone["error_ratio"])


def test_no_state_passes_between_episodes_or_rows(small, mine, monkeypatch):
    monkeypatch.syspath_prepend(mine.parent)
    windows = compare({"file": f"{mine}:Shares", "module": "mine:Shares"}, small).windows
    alarms = windows[windows["alarm"]].groupby(["detector", "seed"])["window"].agg(list)
    assert alarms.tolist() == [[5]] * 4 and "counter" not in sys.modules


@pytest.mark.slow
def test_a_twin_that_dies_fails_only_its_scenario_or_point(small, mine):
    longer = small.replace(name="longer", world={"history_windows": 60})
    options = {"seeds": 2, "forecaster": f"{mine}:DiesOnLongHistories"}
    results = isac_gym.leaderboard("dt", [small, longer], **options)
    assert [row["status"] for row in (*results.rows, *results.overall)] == ["ranked", "failed", "failed"]
    assert "DiesOnLongHistories failed: its process ended with exit code 4" in results.failed[0]["error"]
    scorecard = isac_gym.compare_detectors("cusum", [small, longer], False, **options)
    assert [row["status"] for row in scorecard.rows] == ["ranked", "failed"] and "exit code 4" in scorecard.to_html()
    with pytest.raises(InputError, match="exit code 4"):
        isac_gym.leaderboard("dt", longer, **options)
    vary = {"detector": [f"{mine}:Hangs", "never"]}
    hung, fine = isac_gym.sweep("dt", small, vary, seeds=1, forecaster="linear", time_limit=1).rows
    assert "time limit" in hung["error"] and fine["status"] == "ranked"


@pytest.mark.slow
def test_runs_of_your_own_twin_resume_until_its_source_changes(small, mine, tmp_path):
    def reused(run, **options):
        counts = []
        results = run(out=tmp_path / run.func.__name__, progress=lambda done, total: counts.append(done), **options)
        return counts[0], results.document["provenance"]["resumed_runs"]

    scorecard = partial(compare, f"{mine}:Shares", small, seeds=1)
    leaderboard = partial(isac_gym.leaderboard, "dt", small, seeds=1, forecaster=f"{mine}:Last")
    assert [reused(scorecard), reused(scorecard), reused(scorecard, resume=True)] == [(0, 0), (1, 0), (2, 1)]
    assert [reused(leaderboard), reused(leaderboard), reused(leaderboard, resume=True)] == [(0, 0), (0, 0), (1, 1)]
    mine.with_name("counter.py").write_text("SEEN = [0]")
    assert [reused(scorecard, resume=True), reused(leaderboard, resume=True)] == [(1, 0), (0, 0)]


@pytest.mark.slow
def test_a_named_forecaster_gives_the_same_episode_in_an_env_and_on_workers(small, mine, monkeypatch):
    monkeypatch.setattr(scheduling, "_HAND_IN_EVERY_S", 0.0)  # so that the world travels after every run
    env = gym.make("isac_gym/Planning-v0", scenario=small, forecaster=f"{mine}:Last", split="evaluation").unwrapped
    env.reset(seed=1)
    policy = isac_gym.make_policy("dt")
    rewards = [env.step(env.encode(policy.plan(env.briefing)))[1] for _ in range(30)]
    results = isac_gym.leaderboard(["dt", "joint"], small, seeds=2, forecaster=f"{mine}:Last", jobs=2)
    assert results.windows.query("policy == 'dt' and seed == 1")["reward"].tolist() == pytest.approx(rewards, abs=1e-3)
    assert results.document["provenance"]["forecaster"] == f"{mine}:Last"


@pytest.mark.parametrize("command", ["evaluate", "drift", "inspect", "plan", "audit", "reproduce", "train"])
def test_each_command_takes_a_forecasters_file_and_names_its_failure(cli, small_path, mine, tmp_path, command):
    extra = ["--out", tmp_path / "out"] if command in ("train", "reproduce") else []
    extra += ["--jobs", 1] if command in ("drift", "reproduce") else []
    extra += ["--no-sensitivity"] if command == "reproduce" else ["--scenario", small_path]
    name, cause = ("Rases", "Did you mean 'Raises'") if command == "reproduce" else ("Raises", "ZeroDivisionError")
    outcome = cli(command, "--forecaster", f"{mine}:{name}", *extra)
    assert outcome.code == 2 and f"forecaster {mine}:{name}" in outcome.err and cause in outcome.err


@pytest.mark.parametrize(
    ("name", "message"),
    [("{}:Quiet", "is not a forecaster"), ("{}", "Name the class"), ("lineal", "Did you mean 'linear'")],
)
def test_a_bad_forecaster_is_refused_by_name(small, mine, name, message):
    with pytest.raises(InputError, match=message):
        isac_gym.evaluate("dt", small, forecaster=name.format(mine))


def test_train_records_a_forecaster_and_runs_no_code_that_only_the_folder_names(small, mine, tmp_path):
    train(tmp_path / "agent", "ppo", small, forecaster=f"{mine}:Last", steps=8, envs=2, worlds=1)
    recipe = json.loads((tmp_path / "agent" / "agent.json").read_text())["training"]["recipe"]
    assert recipe["forecaster"] == f"{mine}:Last" and (tmp_path / "agent" / "figures" / "learning-curve.pdf").exists()
    with pytest.raises(InputError, match=r"used the forecaster .* Name it again"):
        train(tmp_path / "agent", resume=True)
