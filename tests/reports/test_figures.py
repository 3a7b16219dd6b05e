"""The charts in `figures/` can go into a journal as they are."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import isac_gym
from isac_gym.entrants.naming import registered_policies
from isac_gym.reports.figures import file_name, journal_style
from isac_gym.reports.labels import chart_labels, in_handy_unit, key_label
from isac_gym.reports.styles import policy_styles

pytestmark = [pytest.mark.filterwarnings("ignore::isac_gym.DataNotice"), pytest.mark.renders_charts]
STORED = Path(__file__).parents[1] / "stored"
OPTIONS = {"seeds": 2, "forecaster": "linear"}
LONG = "experiments/2026/an-agent-with-a-very-long-name-{}/checkpoints/policy.py:WWWWWWWWWWWWWWWWWWWWWWWWPolicy"
TWELVE = {name: name for name in ("dt", "joint", "static", "oracle", "random")}
TWELVE |= {LONG.format(number): "joint-update" for number in range(5)} | {"_$\\x$": "dt", "基站": "independent"}


def check_fits_a_column(chart):
    figure = chart.figure
    assert b"/Type3" not in chart.pdf and b"/FontFile2" in chart.pdf
    assert re.search(rb"/MediaBox \[ 0 0 252 ", chart.pdf)
    for axes in figure.axes:
        assert axes.get_position().width > 0.3, chart.name
        for axis in (axes.xaxis, axes.yaxis):
            labels = axis.get_label_text() + figure.get_supylabel()
            assert axis.get_scale() == "linear" or "log scale" in labels or not axis.get_label_text(), chart.name
    assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) >= 8
    with journal_style():
        box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert box.x0 > -0.01 and box.y0 > -0.01 and box.x1 < width + 0.01 and box.y1 < height + 0.01, chart.name


@pytest.mark.slow
def test_a_leaderboard_of_twelve_long_names(small, tmp_path):
    results = isac_gym.leaderboard(TWELVE, small.replace(name="../A b"), task="provisioning", **OPTIONS)
    charts = results._charts
    for chart in charts:
        check_fits_a_column(chart)
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures" / "mine.pdf").touch()
    results.save(tmp_path)
    kinds = ["cost-satisfaction", "satisfaction-cdf", "episode", "holdings"]
    names = ["ranking", *(f"{kind}-{file_name('../A b')}" for kind in kinds)]
    written = {path.name for path in (tmp_path / "figures").iterdir()}
    assert written == {f"{name}.{kind}" for name in names for kind in ("pdf", "png", "csv")} | {
        "captions.json",
        "mine.pdf",
    }
    assert (tmp_path / "report.html").read_text("utf-8").count("<img") == len(names)

    ranking = pd.read_csv(tmp_path / "figures" / "ranking.csv")
    assert ranking["cost_above_oracle_low"].tolist() == pytest.approx(
        [r["cost_above_oracle_low"] for r in results.overall]
    )
    cdf = pd.read_csv(tmp_path / "figures" / f"{names[2]}.csv", float_precision="round_trip").query("policy == 'dt'")
    own = results.windows.query("policy == 'dt'")["satisfaction"]
    assert cdf["share_of_windows"].tolist() == pytest.approx([(own <= level).mean() for level in cdf["satisfaction"]])

    isac_gym.load_results(STORED / "format-1" / "results").save(tmp_path)
    left = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert "mine" in left and not left & set(names[1:])


def test_a_sweep_draws_each_measure_with_a_panel_for_each_value_of_the_second_key(small):
    vary = {"network.cpu_price": [1e-2, 1e-4, 1e-3], "detector": {LONG.format(1): "paper", "off": "never"}}
    results = isac_gym.sweep(["dt", "static"], small, vary, **OPTIONS)
    charts = results._charts
    assert [chart.name for chart in charts] == ["satisfaction-small", "total-cost-small", "relative-regret-small"]
    for chart in charts:
        check_fits_a_column(chart)
    first, second = charts[1].figure.axes
    assert (second.get_title(), second.get_xlabel()) == ("detector: off", "CPU price (per cycle/s), log scale")
    costs = {
        r["network.cpu_price"]: r["total_cost"] for r in results.rows if (r["detector"], r["policy"]) == ("off", "dt")
    }
    line = next(line for line in second.lines if line.get_label() == "dt")
    assert list(zip(*line.get_data(), strict=True)) == sorted(costs.items()) and first.containers


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["format-3/results", "format-4/scorecard", "format-5/scorecard", "format-6/sweep"])
def test_stored_results_get_figures(folder):
    charts = isac_gym.load_results(STORED / folder)._charts
    assert len(charts) >= 2
    for chart in charts:
        check_fits_a_column(chart)


def test_a_group_of_training_folders_gets_one_curve_with_a_band(small, tmp_path):
    curves = {"a": ([0, 100, 200], [-3, -2, -1]), "b": ([0, 200, 400], [-5, -3, -1]), "c": ([0, 200], [-4, -2])}
    for name, (steps, rewards) in curves.items():
        folder = shutil.copytree(STORED / "format-1" / "agent", tmp_path / name)
        curve = {"steps": steps, "reward": rewards, "dt_reward": -0.8, "oracle_reward": -0.5}
        pd.DataFrame(curve).to_csv(folder / "learning_curve.csv", index=False)
    group = {"mine": [tmp_path / name for name in curves]}
    chart = isac_gym.evaluate(group, small, **OPTIONS)._charts[1]
    check_fits_a_column(chart)
    own = chart.data.query("policy == 'mine'")
    assert (own["steps"].tolist(), own["regret"].tolist()) == ([0, 100, 200], [3.5, 2.5, 1.5])
    assert (own["regret_high"] - own["regret"]).tolist() == pytest.approx([4.303 / np.sqrt(3)] * 3, rel=1e-3)
    assert chart.data.query("policy == 'dt'")["regret"].tolist() == pytest.approx([0.3] * 2)

    for damaged in ("", "steps,reward\n1,2\n", "steps,reward,oracle_reward\n1,x,3\n"):
        (tmp_path / "c" / "learning_curve.csv").write_text(damaged)
        document = isac_gym.evaluate(group, small, **OPTIONS).document
        assert document["learning_curves"] == [] and "curve is not drawn" in document["notices"][-1]["text"]


def test_policies_differ_in_marker_and_dash_and_keep_their_styles_in_other_company():
    names = [*{*registered_policies("planning"), *registered_policies("provisioning")}, "mine", "yours", "theirs"]
    styles = policy_styles(names)
    for key in ("color", "marker", "linestyle"):
        assert len({styles[name][key] for name in names}) == len(names)
    assert policy_styles(["lazy", "mine"]) == {name: styles[name] for name in ("lazy", "mine")}


def test_names_stay_apart_in_charts_and_file_names():
    names = ["a" * 50 + middle + "b" * 50 for middle in "xy"] + ["基", "站", "Paper", "paper", "/", "\\"]
    assert len(set(chart_labels(names).values())) == len({file_name(name).lower() for name in names}) == len(names)


def test_a_keys_axis_gives_its_unit():
    keys = ["world.device_density_per_km2", "network.sir_threshold_db", "network.roi_radius_m", "drift.1.when.count"]
    expected = ["device density (per km²)", "SIR threshold (dB)", "RoI radius (m)", "drifts per episode"]
    assert list(map(key_label, keys)) == expected
    assert in_handy_unit("network.device_cpu_hz", [5e8, 2e9]) == ("device CPU (GHz)", [0.5, 2])
