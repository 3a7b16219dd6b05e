"""The guide's Python blocks run in order in an empty folder, at a smaller size than the guide's own."""

import json
import re
from pathlib import Path

import pytest

GUIDE = (Path(__file__).parents[1] / "docs" / "guide.md").read_text("utf-8")
SMALLER = {
    "WINDOWS": 24,
    "TRAINING_STEPS": 3000,
    "TRAINING_EPISODES": 2,
    "RANKING_EPISODES": 2,
    "SWEEP_EPISODES": 1,
    "EXPONENTS": [2.5, 3],
    "JOBS": 1,
}


@pytest.mark.slow
@pytest.mark.renders_charts
@pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
def test_the_guide_leads_to_a_papers_files_and_to_results_that_replay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sizes, *steps = re.findall(r"```python\n(.*?)```", GUIDE, re.S)
    names = {"__name__": "guide"}
    exec(sizes, names)
    assert {name for name in names if name.isupper()} == set(SMALLER)
    names |= SMALLER
    for step in steps:
        exec(step, names)

    agents = [json.loads(path.read_text()) for path in sorted(tmp_path.glob("agents/*/agent.json"))]
    assert [agent["training"]["recipe"]["seed"] for agent in agents] == [0, 1, 2]

    ranking = {row["policy"]: row for row in names["ranking"].rows}
    assert {name for name, row in ranking.items() if row["status"] == "ranked"} >= {"mpc"}
    assert {row["status"] for row in ranking.values()} == {"ranked", "missed"}  # none failed, or saw its training data
    assert ranking["dt"]["status"] == "missed"
    assert ranking["ours"]["members"] == 3
    assert [ranking[name]["steered"] for name in ("ours", "generalist", "mpc", "dt")] == [True, True, True, False]

    cost = {(row["network.path_loss_exponent"], row["policy"]): row["total_cost"] for row in names["swept"].rows}
    assert len(cost) == 6 and cost[2.5, "mpc"] > cost[3, "mpc"]

    assert [path.read_bytes()[:5] for path in tmp_path.glob("paper/*.pdf")] == [b"%PDF-"] * 2
    assert r"\toprule" in (tmp_path / "paper" / "leaderboard.tex").read_text("utf-8")
    (shown,) = re.findall(r"includegraphics\[.*\]\{(.*)\}", GUIDE)
    assert (tmp_path / "paper" / f"{shown}.pdf").is_file()

    replayed = {row["policy"].removeprefix("published/"): row for row in names["replay"].rows}
    for figure in ("total_cost", "satisfaction", "rank"):
        published = {name: row[figure] for name, row in ranking.items()}
        assert {name: row[figure] for name, row in replayed.items()} == pytest.approx(published)
