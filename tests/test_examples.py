"""The examples, and the code in the README, the manual and the docstrings, run as written."""

import doctest
import inspect
import re
import runpy
import tomllib
from pathlib import Path

import gymnasium as gym
import pytest

import isac_gym
from isac_gym import Network, Scenario, agents, baselines
from isac_gym.entrants.naming import registered_policies
from isac_gym.recordings.settings import DemandSettings, PositionSettings
from isac_gym.twin.settings import TwinSettings
from isac_gym.world.generated.settings import PointSettings
from isac_gym.world.settings import WorldSettings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
LAST_WORDS = {
    "own_forecast.py": "seasonal naive: regret 0.",
    "animation.py": "28 frames",
    "backprop_in_pytorch.py": "the best is mine",
    "custom_policy.py": "Padded: regret 0.",
    "leaderboard.py": "### Overall",
    "minari_dataset.py": "336 steps, mean reward -1.",
    "own_recording.py": "comm_subcarriers",
    "pytorch_agent.py": "regret: 0.",
    "pytorch_provisioning.py": "my-ppo untrained",
    "quick_start.py": "drift flagged: True",
    "train_with_sb3.py": "regret: 0.",
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example(path, capsys, tmp_path, monkeypatch):
    if path.name == "minari_dataset.py":
        monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
        pytest.importorskip("minari", reason="Minari is no dependency, not even for development")
    runpy.run_path(str(path), run_name="__main__")
    assert LAST_WORDS[path.name] in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
def test_the_examples_policies_play_other_scenarios(small):
    forecast, own = (runpy.run_path(str(ROOT / "examples" / name)) for name in ("own_forecast.py", "custom_policy.py"))
    short_history = isac_gym.load_scenario(ROOT / "tests" / "stored" / "format-3" / "scenario.toml")
    policies = {"naive": baselines.MpcPlanner(look_ahead=forecast["seasonal_naive"]), "padded": own["Padded"]()}
    for scenario in (small, short_history):
        rows = isac_gym.evaluate(policies, scenario, task="provisioning", seeds=1, forecaster="linear").rows
        assert [(row["policy"], row["error"]) for row in rows] == [("naive", None), ("padded", None)]


WITH_PYTHON = [page for page in PAGES if blocks(page, "python") and page.name != "guide.md"]  # see test_guide.py


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_PYTHON, ids=lambda page: page.name)
def test_python_in_the_docs(page, capsys, monkeypatch):
    monkeypatch.setattr(isac_gym.tasks, "_registered", {})
    monkeypatch.setattr(gym.envs.registration, "registry", dict(gym.registry))
    exec("\n".join(blocks(page, "python")), {"__name__": "docs"})
    assert capsys.readouterr().out


PUBLIC = [getattr(module, name) for module in (isac_gym, agents, baselines) for name in module.__all__]
WITH_EXAMPLES = [each for each in PUBLIC if inspect.isfunction(each) and each is not isac_gym.register_task]


@pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
@pytest.mark.parametrize("thing", [*WITH_EXAMPLES, agents.GymAgent, baselines.MpcPlanner], ids=lambda t: t.__name__)
def test_the_example_in_a_docstring(thing):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {}, thing.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted and not failed


def test_scenarios_in_the_docs_are_valid():
    documents = [tomllib.loads(text) for page in PAGES for text in blocks(page, "toml") if "[ppo" not in text]
    for document in documents:
        for name in [*document.get("positions", {}).get("files", []), document.get("demand", {}).get("file", "none")]:
            path = Path((name["path"] if isinstance(name, dict) else name).replace("*", "1"))
            path.parent.mkdir(exist_ok=True)
            path.touch()
    assert len([Scenario(**document) for document in documents]) >= 4


def test_the_table_of_policies_has_each_built_in_one_with_its_tasks_and_kind():
    text = (ROOT / "docs" / "policies.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `([\w-]+)` \| (both|Planning|Provisioning) \| (\w+) \|", text, re.M)
    built_in = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["entry-points"]
    assert sorted(name for name, _, _ in rows) == sorted(built_in["isac_gym.policies"])
    for name, tasks, kind in rows:
        plays = [task.title() for task in ("planning", "provisioning") if name in registered_policies(task)]
        assert plays == (["Planning", "Provisioning"] if tasks == "both" else [tasks]), name
        policy = isac_gym.make_policy(name)
        kinds = {None: "planner", True: "aided", False: "unaided"}
        is_bound = getattr(policy, "privileged", False)
        assert kind == ("bound" if is_bound else kinds[getattr(policy, "aided", None)]), name


def test_the_manual_names_every_setting_and_its_links_resolve():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    groups = (Network, TwinSettings, WorldSettings, PositionSettings, DemandSettings, PointSettings)
    assert [name for group in groups for name in group.model_fields if f"`{name}`" not in text] == []
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))]
    assert [link for page, link in links if not (page.parent / link).exists()] == []
