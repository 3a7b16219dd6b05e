import shutil
from pathlib import Path

import numpy as np
import pytest

import isac_gym
from isac_gym import InputError
from isac_gym.evaluation import metrics, statistics
from isac_gym.evaluation.resampling import Bootstrap, Sample

OPTIONS = {"forecaster": "linear", "seeds": 3}
AGENT = Path(__file__).parents[1] / "stored" / "format-1" / "agent"


def test_a_group_is_its_members_mean_with_a_wider_interval(small):
    members = ["dt", "risk-aware", "joint"]
    results = isac_gym.leaderboard({"group": members, **{name: name for name in members}}, small, **OPTIONS)
    rows = {row["policy"]: row for row in results.rows}
    group, regrets = rows.pop("group"), [row["regret"] for row in rows.values()]
    assert (group["members"], group["seeds"], group["regret"]) == (3, 3, pytest.approx(np.mean(regrets)))
    half_width = 4.303 * np.std(regrets, ddof=1) / np.sqrt(3)  # Student's, from the members alone
    assert (group["regret_high"] - group["regret_low"]) / 2 == pytest.approx(half_width, rel=0.12)
    for key in set(metrics.FIGURES) - {"decision_ms"}:
        assert group[key] == pytest.approx(np.mean([row[key] for row in rows.values()])), key
    assert group["unrecovered_drifts"] > 0
    times = results.windows.query("policy == 'group'").groupby("member")["decision_s"].median()
    assert group["decision_ms"] == pytest.approx(1e3 * times.mean())
    assert rows["dt"]["relative_regret"] == 1
    assert results.windows.query("policy == 'group'").groupby(["member", "seed"]).size().tolist() == [30] * 9
    assert "mean of 3 members" in results.to_html()


@pytest.mark.parametrize(("by_training", "by_world"), [(1, 0.1), (0.1, 1), (1, 1)])
def test_the_interval_covers_both_sources(by_training, by_world):
    rng, covered = np.random.default_rng(0), 0
    bootstrap = Bootstrap([Sample("five", tuple(range(5)))])
    (stratum,), stretch = bootstrap.strata, bootstrap.stretch
    for _ in range(300):
        values = (
            by_training * rng.normal(size=(3, 1, 1))
            + by_world * rng.normal(size=(5, 1))
            + rng.normal(0, 0.1, (3, 5, 1))
        )
        low, high = statistics.interval(stratum.mean(stratum.resample_group(values, stretch, rng)), stretch)
        covered += low < 0 < high
    assert 0.92 < covered / 300 < 0.995


def test_a_pattern_or_a_folder_of_agents_is_a_group(cli, small_path, tmp_path):
    for seed in range(2):
        shutil.copytree(AGENT, tmp_path / f"ppo-{seed}")
    shared = ["--scenario", small_path, "--forecaster", "linear"]
    rows = cli("evaluate", *shared, "--policy", tmp_path / "ppo-*", "--policy", tmp_path, "--json").json["rows"]
    assert [row["members"] for row in rows] == [2, 2]
    assert "only one can plan" in cli("plan", *shared, "--policy", tmp_path).err
    assert "No policy, file or folder" in cli("evaluate", "--policy", tmp_path / "sac-*").err


@pytest.mark.parametrize(
    ("policies", "cause"), [({"g": []}, "empty"), ({"g": ["dt", "dt"]}, "twice"), ([["dt"]], "name")]
)
def test_bad_groups(policies, cause):
    with pytest.raises(InputError, match=cause):
        isac_gym.evaluate(policies)
