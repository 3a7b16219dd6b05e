"""`plan` with a plan for each site."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

import isac_gym
from isac_gym import InputError, Scenario

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")

STORED = Path(__file__).parents[1] / "stored" / "format-2" / "plans.json"
FORMULA = "=1+1 [red]$x$\x1b[2J"


@pytest.fixture(scope="module")
def rows():
    day, hours = 1 + 0.5 * np.sin(np.arange(120) * np.pi / 12), np.arange(120)
    sites = {
        "small": day,
        "large": 1000 * day,
        FORMULA: np.where(hours == 119, 0, 30 * day),
        "dead": 0 * day,
        "blank": np.nan * day,
        "new": np.where(hours > 110, 7 * day, np.nan),
        "stale": np.where(hours < 100, 9 * day, np.nan),
    }
    return pd.DataFrame(sites).rename_axis("time").reset_index().melt("time", var_name="cell")


def scenario(rows, *names, **demand):
    kept = rows[rows["cell"].isin(names)] if names else rows
    return Scenario(demand={"file": kept, "series": "cell", "sites": True, "devices_per_unit": 1} | demand)


def by_site(found):
    return {entry["site"]: entry for entry in found["sites"]}


def test_each_site_gets_the_plan_that_it_would_alone(rows):
    calls = []
    found = isac_gym.plan_next_window(scenario(rows), satisfaction=0.99, progress=lambda *both: calls.append(both))
    sites, planned = by_site(found), [entry["plan"] for entry in found["sites"] if entry["plan"]]
    assert (list(found), found["format"], calls[-1]) == (["format", "sites", "total", "notices"], 2, (7, 7))
    causes = {"dead": "above 0", "blank": "No value was measured", "new": "too short", "stale": "stale"}
    assert all(sites[name]["plan"] is None and cause in sites[name]["error"] for name, cause in causes.items())
    assert all(list(entry) == list(sites["small"]) and entry["window_start"] == 120 for entry in found["sites"])
    assert found["total"] == {name: sum(plan[name] for plan in planned) for name in list(planned[0])[2:]}
    assert sites["large"]["plan"]["comm_subcarriers"] > 50 * sites["small"]["plan"]["comm_subcarriers"]
    assert all(sites[name]["emulated"]["satisfaction"] > 0.96 for name in ("small", "large"))
    alone = isac_gym.plan_next_window(scenario(rows, "large", sites=False), satisfaction=0.99)
    assert alone["plan"] == sites["large"]["plan"]
    assert isac_gym.plan_next_window(scenario(rows, devices_per_unit=None), satisfaction=0.9)["total"] is None


def test_an_exception_or_a_size_at_one_site_stops_no_other(rows):
    class Picky:
        def plan(self, briefing):
            assert briefing.load.site != "small", "not here"
            assert np.isnan(briefing.load.past[-1, 1]) == (briefing.load.time == 120)  # the other's late row
            return briefing.holding

    short = scenario(rows, "small", FORMULA).replace(world={"windows": 4, "history_windows": 10})
    found = isac_gym.plan_next_window(short, Picky(), task="provisioning", forecaster="linear")
    assert ("not here" in found["sites"][0]["error"], found["sites"][1]["error"]) == (True, None)
    small, large = isac_gym.plan_next_window(scenario(rows, "small", "large", devices_per_unit=100), satisfaction=0.9)[
        "sites"
    ]
    assert (small["error"], "devices_per_unit" in large["error"]) == (None, True)


def test_holdings_go_by_name(rows):
    stored = by_site(json.loads(STORED.read_text("utf-8")))
    found = isac_gym.plan_next_window(scenario(rows, "small", "large", "dead", FORMULA), holding=STORED)
    sites = by_site(found)
    assert [sites[name]["holding"] for name in ("small", "large")] == [
        stored[name]["plan"] for name in ("small", "large")
    ]
    assert all(any(text in notice for notice in found["notices"]) for text in ("lacks: 'gone'", "no plan for '=1+1"))
    one = scenario(rows, sites=False, where={"cell": "small"})
    assert isac_gym.plan_next_window(one, holding=found)["holding"] == sites["small"]["plan"]
    with pytest.raises(InputError, match="is for the sites"):
        isac_gym.plan_next_window(scenario(rows, "small", sites=False), holding=found)
    everywhere = isac_gym.plan_next_window(scenario(rows, "small", "dead"), holding=sites["small"]["plan"])
    assert [entry["holding"] for entry in everywhere["sites"]] == [sites["small"]["plan"]] * 2
    again = isac_gym.plan_next_window(scenario(rows, "dead"), holding=everywhere)
    assert again["sites"][0]["holding"] == sites["small"]["plan"]


def test_the_command_shows_trouble_first_and_keeps_names_as_text(cli, rows, tmp_path):
    rows.to_csv(tmp_path / "load.csv", index=False)
    (tmp_path / "s.toml").write_text('[demand]\nfile = "load.csv"\nseries = "cell"\nsites = true\ndevices_per_unit = 1')
    command = ["plan", "--scenario", tmp_path / "s.toml", "--satisfaction", 0.99]
    outcome = cli(*command, "--out", tmp_path / "plans.csv", "--plot", tmp_path / "plans.svg")
    assert (outcome.code, "\x1b" in outcome.out + outcome.err, "'stale' has no plan" in outcome.err) == (1, False, True)
    assert outcome.out.index("dead") < outcome.out.index("=1+1 [red]") < outcome.out.index("large")
    written = list(csv.DictReader((tmp_path / "plans.csv").read_text("utf-8").splitlines()))
    assert (len(written), written[2]["site"][:5], written[3]["ap_bands"]) == (7, "'=1+1", "")
    assert "$x$" in (tmp_path / "plans.svg").read_text("utf-8")
    assert cli(*command, "--at", 90, "--json").json["sites"][-1]["error"] is None
    for option, name, cause in (("--out", "load.csv", "is the recording"), ("--plot", "p.txt", ".png")):
        refused = cli(*command, option, tmp_path / name)
        assert (refused.code, cause in refused.err) == (2, True)


def test_the_csv_keeps_accents_and_serves_as_a_holding_even_after_excel(rows, tmp_path):
    named = scenario(rows.replace({"cell": {"small": "Café"}}), "Café", "dead", FORMULA)
    held = isac_gym.Plan(0.5, 1, 3, 2, 1, 1e9)
    first = isac_gym.plan_next_window(named, satisfaction=0.9, holding=held, out=tmp_path / "plans.csv")
    assert (tmp_path / "plans.csv").read_bytes().startswith(b"\xef\xbb\xbfsite,")
    saved = pd.read_csv(tmp_path / "plans.csv", dtype=str).replace(r"^(\d+)\.(\d+)$", r"\1,\2", regex=True)
    saved.to_csv(tmp_path / "excel.csv", sep=";", index=False, encoding="cp1252", errors="replace")
    for name in ("plans.csv", "excel.csv"):
        found = isac_gym.plan_next_window(named, satisfaction=0.9, holding=tmp_path / name)
        assert [entry["holding"] for entry in found["sites"]] == [e["plan"] or vars(held) for e in first["sites"]]
    saved.assign(ap_bands="many").to_csv(tmp_path / "wrong.csv")
    with pytest.raises(InputError, match=r"wrong\.csv, line 2"):
        isac_gym.plan_next_window(named, holding=tmp_path / "wrong.csv")


def test_notices_that_differ_by_site_are_one_line_and_the_plot_shows_times(tmp_path):
    times = pd.date_range("2031-03-03", periods=120, freq="h")
    late = pd.DataFrame({"time": times} | {name: np.append([size] * 119, 0) for name, size in (("a", 50), ("b", 70))})
    sites = Scenario(demand={"file": late, "value": "*", "sites": True})
    found = isac_gym.plan_next_window(sites, satisfaction=0.9, plot=tmp_path / "plans.svg")
    (notice,) = (notice for notice in found["notices"] if "Took 0" in notice)
    assert notice.endswith("Likewise for 'b'.") and "07 Mar" in (tmp_path / "plans.svg").read_text("utf-8")


@pytest.mark.slow
def test_workers_and_a_scheduler_give_the_same_plans(rows, monkeypatch):
    def plan(**where):
        return isac_gym.plan_next_window(sites, "lazy", task="provisioning", forecaster="linear", **where)

    sites = scenario(rows, "small", FORMULA, "dead", "stale")
    here = plan()
    assert sum(entry["plan"] is not None for entry in here["sites"]) == 2
    monkeypatch.setattr("isac_gym.jobs.next_plan.one_plan.SiteWorld", None)  # so only another process can plan
    assert plan(jobs=2) == here
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        assert plan(scheduler=cluster.scheduler_address) == here
