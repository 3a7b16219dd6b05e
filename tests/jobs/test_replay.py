"""Another leaderboard's results as entrants."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import isac_gym
from isac_gym import InputError, Scenario

pytestmark = [pytest.mark.filterwarnings("ignore::isac_gym.DataNotice"), pytest.mark.usefixtures("blank_report")]
STORED = Path(__file__).parents[1] / "stored"
OPTIONS = {"task": "provisioning", "seeds": 2, "forecaster": "linear"}
FIGURES = ("reward", "regret", "satisfaction", "consumption", "setup")


class Failing:
    def plan(self, briefing):
        raise RuntimeError("no plan")


@pytest.fixture(scope="module")
def original(small, tmp_path_factory):
    policies = {"lazy": "lazy", "ppo": "ppo", "group": ["dt", "dt-margin"], "oracle": "oracle", "failing": Failing()}
    folder = tmp_path_factory.mktemp("replay") / "lab"
    return folder, isac_gym.leaderboard(policies, small, out=folder, **OPTIONS)


@pytest.fixture
def lab(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "lab", ignore=shutil.ignore_patterns("runs"))


def by_policy(results):
    return {row["policy"]: row for row in results.rows}


def edit(folder, windows=lambda table: table, text=lambda text: text):
    windows(pd.read_parquet(folder / "windows.parquet")).to_parquet(folder / "windows.parquet")
    (folder / "results.json").write_text(text((folder / "results.json").read_text()))


def without_digests(text):
    """The document as a release before digests wrote it."""
    document = json.loads(text)
    del document["provenance"]["digests"]
    return json.dumps(document)


def score_notices(results):
    return [notice for notice in results.document["notices"] if "differ from the published" in notice["text"]]


@pytest.mark.parametrize("jobs", [1, 2])
def test_stored_plans_score_as_they_did_and_rank_beside_ours(original, lab, small, tmp_path, jobs):
    results = isac_gym.leaderboard({"lab": lab, "lazy": "lazy"}, small, jobs=jobs, out=tmp_path / "ours", **OPTIONS)
    rows = by_policy(results)
    for name, theirs in by_policy(original[1]).items():
        row = rows[f"lab/{name}"]
        assert [row[key] for key in ("status", "members", "aided")] == [
            theirs["status"],
            theirs["members"],
            theirs["aided"],
        ]
        assert [row[key] for key in FIGURES] == pytest.approx([theirs[key] for key in FIGURES])
        assert (row["replayed"], row["decision_ms"]) == (True, None)
    assert "no plan" in rows["lab/failing"]["error"] and not score_notices(results)
    assert (rows["lazy"]["replayed"], rows["lazy"]["reward"]) == (False, rows["lab/lazy"]["reward"])
    assert "never saw the future" in results.to_markdown()
    assert jobs > 1 or "never saw the future" in results.to_html()
    again = by_policy(isac_gym.evaluate({"ours": tmp_path / "ours"}, small, **OPTIONS))
    assert again["ours/lab/lazy"]["reward"] == rows["lazy"]["reward"]


def test_no_stored_score_is_believed_and_a_changed_folder_is_read_again(original, lab, small, tmp_path):
    def replayed():
        return by_policy(isac_gym.evaluate({"lab": lab}, small, out=tmp_path / "ours", **OPTIONS))

    honest = replayed()["lab/lazy"]
    flattering = {"reward": 0.0, "regret": 0.0, "oracle_reward": -9.0, "satisfaction": 1.0, "consumption": 0.0}
    edit(
        lab, lambda table: table.assign(**flattering)[::-1], lambda text: text.replace('"regret": 0.', '"regret": -0.')
    )
    assert replayed()["lab/lazy"] == honest
    edit(lab, lambda table: table.assign(comm_subcarriers=0), without_digests)
    assert replayed()["lab/lazy"]["satisfaction"] < 0.6


def one_more_band(table):
    """In one window of the group's second member."""
    changed = (table["policy"] == "group") & (table["member"] == 1) & (table["seed"] == 1) & (table["window"] == 9)
    return table.assign(ap_bands=table["ap_bands"] + changed)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (one_more_band, "plans of 'group' on 'small' differ"),
        (lambda table: table.assign(seed=1 - table["seed"]), "differ from those that were scored"),
        (lambda table: table[table["seed"] == 0], "differ from those that were scored"),
        (lambda table: table[table["policy"] != "lazy"], "no plans of 'lazy' on 'small'"),
        (lambda table: table[:0], "has no plans of"),
        (lambda table: table.drop(columns="ap_bands"), "damaged.*ap_bands"),
        (lambda table: table.assign(ap_bands="many"), "damaged"),
        (lambda table: pd.DataFrame(), "damaged"),
    ],
)
def test_windows_that_are_not_the_published_ones_are_refused(lab, small, spoil, cause):
    edit(lab, spoil)
    for read in (isac_gym.load_results, lambda folder: isac_gym.evaluate(folder, small, **OPTIONS)):
        with pytest.raises(InputError, match=f"windows.parquet.*{cause}"):
            read(lab)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda document: {"format": 3},
        lambda document: document | {"rows": []},
        lambda document: document | {"overall": []},
        lambda document: document | {"rows": [None]},
        lambda document: document | {"overall": [{"policy": "lazy"}]},
        lambda document: document | {"notices": 3},
    ],
)
def test_a_damaged_document_is_refused(lab, spoil):
    edit(lab, text=lambda text: json.dumps(spoil(json.loads(text))))
    with pytest.raises(InputError, match=r"results\.json is damaged"):
        isac_gym.load_results(lab)


@pytest.mark.parametrize("name", ["results.json", "windows.parquet"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_an_empty_or_cut_file_is_refused(lab, small, name, kept):
    content = (lab / name).read_bytes()
    (lab / name).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match=f"{name} is damaged"):
        isac_gym.evaluate(lab, small, **OPTIONS)


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [1, 2])
def test_an_older_folder_whose_plans_score_otherwise_gets_a_notice(lab, small, seeds):
    def noticed():
        results = isac_gym.evaluate({"lab": lab}, small, **OPTIONS | {"seeds": seeds})
        return [notice["policy"] for notice in score_notices(results)]

    edit(lab, text=without_digests)
    assert noticed() == []
    edit(lab, lambda table: table.assign(ap_bands=table["ap_bands"] + 3 * (table["policy"] == "lazy")))
    assert noticed() == ["lab/lazy"]


def test_the_oracle_stays_a_bound_without_its_marks(lab, small):
    edit(
        lab,
        lambda table: table.assign(privileged=False),
        lambda text: text.replace('"bound"', '"ranked"').replace('"privileged": true', '"privileged": false'),
    )
    assert by_policy(isac_gym.evaluate({"lab": lab}, small, **OPTIONS))["lab/oracle"]["status"] == "bound"


def test_any_bound_stays_one(small, tmp_path):
    isac_gym.evaluate("joint-ideal", small, out=tmp_path, seeds=1, forecaster="linear")
    assert [row["status"] for row in isac_gym.evaluate(tmp_path, small, seeds=1, forecaster="linear").rows] == ["bound"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda table: table[table["window"] != 7], "one for each window"),
        (lambda table: table[table["window"] < 30], "29 windows, of 30"),
        (lambda table: table.assign(comm_probability=np.nan), "comm_probability"),
        (lambda table: table.assign(comm_subcarriers=-1), "comm_subcarriers"),
        (lambda table: table.assign(seed=1 - table["seed"]), "other demand"),
    ],
)
def test_faulty_plans_are_a_failed_row(lab, small, spoil, cause):
    edit(lab, spoil, without_digests)
    row = by_policy(isac_gym.evaluate({"lab": lab}, small, **OPTIONS))["lab/lazy"]
    assert row["status"] == "failed" and cause in row["error"]


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"name": "other", "world": {"windows": 20}}, {}, "no plans for the scenario 'other'. It has 'small'"),
        ({"world": {"windows": 20}}, {}, r"'small' with other settings \(world.windows\)"),
        ({}, {"seeds": 3}, "seed 2 of 'small'"),
        ({}, {"task": "planning"}, "for provisioning, not planning"),
    ],
)
def test_other_episodes_are_refused_by_name(lab, small, changes, options, cause):
    with pytest.raises(InputError, match=cause):
        isac_gym.evaluate(lab, small.replace(**changes), **OPTIONS | options)


def test_the_data_must_be_the_same_but_may_lie_elsewhere(tmp_path):
    theirs = STORED / "format-3"
    ours = shutil.copytree(theirs, tmp_path / "copy")
    assert {row["status"] for row in isac_gym.evaluate(theirs / "results", ours / "scenario.toml", **OPTIONS).rows} == {
        "ranked"
    }
    table = pd.read_csv(ours / "load.csv")
    table.iloc[-5, -1] += 1
    table.to_csv(ours / "load.csv", index=False)
    with pytest.raises(InputError, match="'two-sites' with other data"):
        isac_gym.evaluate(theirs / "results", ours / "scenario.toml", **OPTIONS)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_results_of_every_format_are_replayed(version):
    folder = STORED / f"format-{version}"
    stored = isac_gym.load_results(folder / "results")
    (played,) = stored.document["provenance"]["scenarios"]
    scenario = folder / "scenario.toml" if version == 3 else Scenario(**played["settings"])
    options = {"task": stored.task, "seeds": len(played["seeds"]), "forecaster": "linear"}
    results = isac_gym.evaluate({"old": folder / "results"}, scenario, **options)
    rows = by_policy(results)
    assert not score_notices(results)
    for row in stored.rows:
        assert rows[f"old/{row['policy']}"]["reward"] == pytest.approx(row["reward"], abs=1e-3)


def test_at_the_command_line(cli, lab, small_path):
    command = ["--task", "provisioning", "--scenario", small_path, "--forecaster", "linear", "--policy", lab]
    before = (lab / "results.json").read_bytes()
    rows = cli("evaluate", *command, "--seeds", 1, "--json").json["rows"]
    assert len(rows) == 5 and all(row["replayed"] for row in rows)
    assert "would replace" in cli("leaderboard", *command, "--seeds", 1, "--out", lab).err
    assert "its own episodes" in cli("plan", *command).err
    assert "no plans" in cli("evaluate", "--policy", STORED / "format-4" / "scorecard").err
    assert (lab / "results.json").read_bytes() == before
    (lab / "results.json").write_bytes(before.replace(b'"ranked"', b'"Ranked"'))
    assert "is 'Ranked'" in cli("evaluate", *command, "--seeds", 1).err
    (lab / "results.json").write_text(json.dumps(json.loads(before) | {"provenance": []}))
    assert "damaged" in cli("evaluate", *command).err
    (lab / "windows.parquet").write_text("no table")
    assert "damaged" in cli("evaluate", *command).err
