"""The tutorial runs, and what it tells the reader to notice is true. `make tutorial` refreshes its stored outputs."""

import json
import re
import warnings
from pathlib import Path

import pandas as pd
import pytest

CELLS = json.loads((Path(__file__).parents[1] / "docs" / "tutorial.ipynb").read_text("utf-8"))["cells"]
CODE = [cell for cell in CELLS if cell["cell_type"] == "code"]


@pytest.mark.slow
@pytest.mark.renders_charts
def test_the_tutorial_runs_and_says_what_is_true(tmp_path, monkeypatch, capsys):
    """The cells run in this process, which has loaded torch and the kernels already."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "tutorial"}
    with warnings.catch_warnings():
        for cell in CODE:
            exec(compile("".join(cell["source"]), f"tutorial.ipynb, {cell['id']}", "exec"), names)
    with names["temporary"]:
        curve = pd.read_csv(names["folder"] / "agent" / "learning_curve.csv")
    assert list(tmp_path.iterdir()) == []

    before, after = names["periods"].loc["before"], names["periods"].loc["in lockdown"]
    assert after.measured / before.measured == pytest.approx(1 / 3, abs=0.04)
    assert after.consumption / before.consumption == pytest.approx(1 / 2, abs=0.04)
    assert [before.satisfaction, after.satisfaction] == pytest.approx([0.8, 0.8], abs=0.03)
    days = names["by_dt"].resample("D").mean()
    too_high = (days.forecast / days.measured)[names["LOCKDOWN"] :]
    assert too_high.iloc[0] > 1.25 > too_high.iloc[1:].max()

    dt, cautious = names["means"].loc["dt"], names["means"].loc["Cautious"]
    assert cautious.consumption / dt.consumption == pytest.approx(1.7, abs=0.05)
    assert [dt.satisfaction, cautious.satisfaction] == pytest.approx([0.82, 0.94], abs=0.005)
    assert cautious.reward > dt.reward

    learned, last = (curve.oracle_reward - curve.reward).to_numpy(), curve.iloc[-1]
    assert learned[0] > learned[1] > learned[2] > learned[-1]
    assert learned[5:].max() < last.oracle_reward - last.best_static_reward
    assert learned[-1] < 2 * (last.oracle_reward - last.mpc_reward)

    regret = names["ranking"].regret
    assert names["results"].failed == []
    assert {"ppo", "ppo-bare", "ppo-v1", "backprop", "learned-mpc"} < set(regret.index)
    assert regret["my-agent"] < regret["lazy"] < regret["Cautious"]
    assert regret["Cautious"] / regret["dt"] == pytest.approx(0.5, abs=0.1)

    detectors = names["detectors"]
    mine, cusum, paper, periodic = (detectors.loc[name] for name in ("mine", "cusum", "paper", "periodic"))
    assert mine.delay_windows > cusum.delay_windows >= paper.delay_windows
    assert cusum.false_alarms_per_1000 < mine.false_alarms_per_1000 < paper.false_alarms_per_1000 / 2
    assert mine.episode_error_ratio == pytest.approx(1 / 3, abs=0.05) and mine["rank"] < periodic["rank"]
    assert detectors.gain.idxmax() == "always" and detectors.episode_error_ratio["always"] > 0.5
    assert mine.gain > 0 > paper.gain

    plans = names["plans"]
    assert plans.load_median["station"] > 1.25 * names["table"].station.iloc[-1]
    assert plans.comm_subcarriers["station"] > 2 * plans.comm_subcarriers.drop("station").max()
    assert plans.expected_satisfaction.min() >= 0.99 - 1e-6
    assert "Notice: suburb: Took 0" in capsys.readouterr().out


def test_the_stored_outputs_are_of_one_clean_run_and_name_no_folder():
    assert [cell["execution_count"] for cell in CODE] == list(range(1, len(CODE) + 1))
    outputs = [output for cell in CODE for output in cell["outputs"]]
    assert [output for output in outputs if output["output_type"] == "error" or output.get("name") == "stderr"] == []
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 5
    texts = ["".join(output.get("text") or output["data"]["text/plain"]) for output in outputs]
    assert re.findall(r"(?<!\w)/\w+/\S*|\b[A-Z]:\\\S*", "\n".join(texts)) == []
