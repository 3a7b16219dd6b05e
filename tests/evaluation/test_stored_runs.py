import importlib
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from safetensors.numpy import load_file, save_file

import isac_gym
from isac_gym.evaluation import provenance

STORED_AGENT = Path(__file__).parents[1] / "stored" / "format-1" / "agent"
FIXED = "from isac_gym import Plan\nclass Mine:\n    def plan(self, briefing): return Plan(6, .8, {}, 4, 3, 5e9)\n"
READERS = """
from pathlib import Path
from safetensors.numpy import load_file
from isac_gym import Plan, make_policy
HERE = Path(__file__).parent
class Weights:
    def place(self): return HERE / ("a" + ".safetensors")
    def plan(self, briefing): return Plan(6, .8, load_file(self.place())["n"][0], 4, 3, 5e9)
class Link(Weights):
    def place(self): return HERE / "latest"
class Newest(Weights):
    def place(self): return max(HERE.glob("*.safetensors"))
def wrapping(): return make_policy(f"{HERE}/other/inner.py:Mine")
"""
pytestmark = [pytest.mark.filterwarnings("ignore::isac_gym.DataNotice"), pytest.mark.usefixtures("blank_report")]


@pytest.fixture
def play(small, tmp_path):
    """Returns how many runs were played, dt's included, and the subcarriers of each policy's plans."""

    def run(policies, scenario=small, **options):
        calls, options = [], {"seeds": 1, "forecaster": "linear", "out": tmp_path / "out"} | options
        run.results = isac_gym.leaderboard(policies, scenario, progress=lambda *call: calls.append(call), **options)
        windows = run.results.windows
        means = windows.groupby("policy", sort=False)["comm_subcarriers"].mean().tolist() if len(windows) else []
        return len(calls) - 1, means

    return run


def edit(path, text):
    """Leaves the time of the last change as it was, which is all that a .pyc checks beside the size."""
    before = path.stat()
    path.write_text(text)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.slow
def test_users_code_plays_again_whatever_it_reads(play, tmp_path):
    (tmp_path / "readers.py").write_text(READERS)
    (tmp_path / "other").mkdir()
    policies = [f"{tmp_path}/readers.py:{name}" for name in ("Weights", "Link", "Newest", "wrapping")]
    for name, number, played in (("a", 100.0, 5), ("b", 200.0, 4)):
        for file in {"a", name}:
            save_file({"n": np.array([number])}, tmp_path / f"{file}.safetensors")
        (tmp_path / "latest").unlink(missing_ok=True)
        (tmp_path / "latest").symlink_to(f"{name}.safetensors")
        (tmp_path / "other" / "inner.py").write_text(FIXED.format(number))
        assert play(policies) == (played, [number] * 4)
    assert play(policies, resume=True) == (0, [200] * 4)
    edit(tmp_path / "other" / "inner.py", FIXED.format(300.0))
    with pytest.warns(isac_gym.DataNotice, match="reused 3 stored runs of your own code"):
        assert play(policies, resume=True) == (1, [200, 200, 200, 300])
    assert play.results.document["provenance"]["resumed_runs"] == 3


def test_a_module_is_played_as_its_files_say(play, tmp_path, monkeypatch):
    for name in ("first", "second"):
        (tmp_path / name).mkdir()
    (tmp_path / "first" / "notebook_policy.py").write_text("from notebook_helper import Mine")
    (helper := tmp_path / "first" / "notebook_helper.py").write_text(FIXED.format(100))
    monkeypatch.syspath_prepend(tmp_path / "first")
    importlib.import_module("notebook_policy")
    try:
        assert play("notebook_policy:Mine", resume=True) == (2, [100])
        edit(helper, FIXED.format(200))
        assert play("notebook_policy:Mine", resume=True) == (1, [200])
        (tmp_path / "second" / "notebook_helper.py").write_text(FIXED.format(300))
        monkeypatch.syspath_prepend(tmp_path / "second")
        assert play("notebook_policy:Mine", resume=True) == (1, [300])
    finally:
        del sys.modules["notebook_policy"], sys.modules["notebook_helper"]


def test_ours_and_stored_agents_are_reused_until_something_changes(play, small, tmp_path, monkeypatch):
    agent = shutil.copytree(STORED_AGENT, tmp_path / "agent")
    assert play([agent])[0] == 2
    played, (before, _) = play([agent, "joint"])
    assert played == 1
    weights = load_file(agent / "actor.safetensors")
    save_file({name: values + 0.1 for name, values in weights.items()}, agent / "actor.safetensors")
    played, (after,) = play([agent])
    assert (played, after != before) == (1, True)
    assert play([agent], small.replace(network={"search_beams": 2}))[0] == 2
    for path in (tmp_path / "out" / "runs").iterdir():
        path.write_bytes(path.read_bytes()[:-50])
    assert play([agent]) == (2, [after])
    monkeypatch.setitem(provenance._IMPORTED_VERSIONS, "numpy", "0")
    assert play([agent]) == (2, [after])
    assert play([agent], time_limit=1e-9) == (1, [])


def test_source_that_changes_between_episodes_gives_no_figure(play, tmp_path):
    (tmp_path / "mine.py").write_text(FIXED.format(100) + "open(__file__, 'a').write('\\n')\n")
    play(f"{tmp_path}/mine.py:Mine", seeds=2)
    assert "mine.py changed between its episodes" in play.results.failed[0]["error"]


@pytest.mark.slow
def test_on_dask_entrants_are_apart_and_runs_are_stored_as_they_ran(play, tmp_path, monkeypatch):
    for name, number in (("worker", 100), ("client", 200)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "utils.py").write_text(FIXED.format(number))
        (tmp_path / name / "policy.py").write_text("import os\nfrom utils import Mine\ndef dies(): os._exit(1)")
    files = [
        f"{tmp_path}/worker/policy.py:Mine",
        f"{tmp_path}/client/policy.py:Mine",
        f"{tmp_path}/worker/policy.py:dies",
    ]
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        remote = {"scheduler": cluster.scheduler_address, "resume": True}
        client.run(exec, f"import sys; sys.path.insert(0, {str(tmp_path / 'worker')!r}); import utils", {})
        assert play([*files, "utils:Mine"], **remote) == (5, [100, 200, 100])
        assert "exit code 1" in play.results.failed[0]["error"]
        edit(tmp_path / "worker" / "utils.py", FIXED.format(300))
        assert play("utils:Mine", **remote) == (1, [300])
        assert client.run(exec, "import psutil; assert not psutil.Process().children()", {})
    monkeypatch.syspath_prepend(tmp_path / "client")
    assert play("utils:Mine", resume=True) == (1, [200])


def test_an_installed_package_is_users_code_too(play, tmp_path, monkeypatch):
    (folder := tmp_path / "site-packages").mkdir()
    (folder / "installed_policy.py").write_text(FIXED.format(100))
    monkeypatch.syspath_prepend(folder)
    play("installed_policy:Mine")
    before = play.results.document["provenance"]["policies"]
    (folder / "installed_policy.py").write_text(FIXED.format(2000))
    assert play("installed_policy:Mine", resume=True) == (1, [2000])
    assert play.results.document["provenance"]["policies"] != before
