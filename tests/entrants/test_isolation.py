import os
import random
import subprocess
import sys
import threading
import types

import psutil
import pytest

import isac_gym
from isac_gym import InputError, Plan
from isac_gym.audit.comparison import audit
from isac_gym.entrants import isolation

OPTIONS = {"forecaster": "linear", "seeds": 2}
BY_UTILS = """
from isac_gym import Plan
import utils
class Early:
    def plan(self, briefing): return Plan(6, 0.8, utils.SUBCARRIERS, 4, 3, 5e9)
class Late:
    def plan(self, briefing):
        from utils import SUBCARRIERS
        return Plan(6, 0.8, SUBCARRIERS, 4, 3, 5e9)
"""
UNRULY = """
import ctypes, os, re, subprocess, sys, time
from pathlib import Path
from isac_gym import Plan
HERE = Path(__file__).parent
class Exits:
    def plan(self, briefing): os._exit(3)
class Crashes:
    def plan(self, briefing): os.kill(os.getpid(), 9)
class Spins:
    def plan(self, briefing):
        helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
        (HERE / "pids.partial").write_text(f"{os.getppid()} {os.getpid()} {helper.pid}")
        (HERE / "pids.partial").rename(HERE / "pids")
        re.match("(a+)+b", "a" * 99)  # holds the interpreter's lock
class NeverStarts:
    def __init__(self): time.sleep(600)
LOG, CALLS = (HERE / "log").open("a"), []
class Counts:
    def plan(self, briefing):
        CALLS.append(LOG.write("."))
        os.write(1, b"chatter")
        return Plan(6, 0.8, len(CALLS), 4, 3, 5e9)
"""
DRAWS = """
import random, numba, numpy as np, sympy, torch, torch._dynamo
from isac_gym import Plan
AT_IMPORT = float(torch.rand(1)) + random.random() + np.random.rand()
compiled = numba.njit(lambda: np.random.rand())
class Draws:
    def plan(self, briefing):
        return Plan(AT_IMPORT + float(torch.rand(1)) + compiled() + hash("text") % 7, 0.8, 200, 4, 3, 5e9)
"""


@pytest.fixture
def namesakes(tmp_path):
    for name, subcarriers in (("one", 100), ("two", 200)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "policy.py").write_text(BY_UTILS)
        (tmp_path / name / "utils.py").write_text(f"SUBCARRIERS = {subcarriers}")
    return tmp_path / "one" / "policy.py", tmp_path / "two" / "policy.py"


@pytest.fixture
def unruly(tmp_path):
    (tmp_path / "unruly.py").write_text(UNRULY)
    return tmp_path / "unruly.py"


def column(results, name):
    return results.windows.groupby("policy")[name].agg(list).to_dict()


def wait_until_gone(pids):
    """Hangs if one of them lives on."""
    for pid in map(int, pids.split()):
        try:
            while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                threading.Event().wait(0.05)
        except psutil.NoSuchProcess:
            pass
    return True


def test_each_file_imports_its_own_neighbours(small, namesakes, monkeypatch):
    monkeypatch.syspath_prepend(namesakes[0].parent)
    policies = {f"{path.parent.name} {kind}": f"{path}:{kind}" for path in namesakes for kind in ("Early", "Late")}
    played = column(isac_gym.leaderboard(policies, small, **OPTIONS), "comm_subcarriers")
    assert {name: set(values) for name, values in played.items()} == {
        name: {100 if "one" in name else 200} for name in policies
    }
    assert "utils" not in sys.modules


def test_so_do_make_policy_plan_and_audit(small, namesakes, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    try:
        made = [isac_gym.make_policy(f"{path}:Early") for path in namesakes]
        assert [policy.plan(None).comm_subcarriers for policy in made] == [100, 200]
        late = f"{namesakes[1]}:Late"
        assert isac_gym.plan_next_window(small, late, forecaster="linear")["plan"]["comm_subcarriers"] == 200
        assert audit(small, late, snapshots=1, forecaster="linear")["plan"]["comm_subcarriers"] == 200
    finally:
        del sys.modules["utils"]


@pytest.mark.slow
@pytest.mark.own_fork_server
def test_draws_depend_on_the_seed_alone(small, tmp_path):
    (tmp_path / "draws.py").write_text(DRAWS)  # only the first run imports torch and sympy itself
    results = isac_gym.leaderboard(dict.fromkeys("ab", f"{tmp_path}/draws.py:Draws"), small, **OPTIONS)
    radii = column(results, "subregion_radius_m")
    assert radii["a"] == radii["b"]
    assert len(set(radii["a"])) == 60


@pytest.mark.slow
@pytest.mark.own_fork_server
def test_dying_or_overrunning_is_a_failed_row(cli, small_path, unruly):
    policies = [f"--policy={unruly}:{name}" for name in ("Exits", "Crashes", "Spins", "NeverStarts", "Counts")]
    shared = ["--scenario", small_path, "--forecaster", "linear", "--seeds", 2, "--json"]
    outcome = cli("leaderboard", *shared, *policies, "--policy=dt", "--time-limit", 1.5)
    errors = {row["policy"].rpartition(":")[2]: row["error"] for row in outcome.json["rows"]}
    assert (outcome.code, errors["Counts"], errors["dt"]) == (1, None, None)
    assert "exit code 3" in errors["Exits"]
    assert "signal 9" in errors["Crashes"]
    assert errors["Spins"] == errors["NeverStarts"] == "seed 0, it passed the time limit of 1.5 s for an episode."
    assert wait_until_gone((unruly.parent / "pids").read_text())
    assert (unruly.parent / "log").read_text() == "." * 60
    with pytest.raises(InputError, match="exit code 3"):
        isac_gym.plan_next_window(small_path, f"{unruly}:Exits", forecaster="linear")


@pytest.mark.slow
@pytest.mark.own_fork_server
@pytest.mark.parametrize("start_method", ["fork", "spawn"])
def test_no_state_passes_between_episodes(small, unruly, monkeypatch, start_method):
    chosen = f"import isac_gym.entrants.fork_server as host; host._START_METHOD = {start_method!r}; serve("
    monkeypatch.setattr(isolation, "_START", isolation._START.replace("serve(", chosen))
    monkeypatch.syspath_prepend(unruly.parent)
    played = column(isac_gym.evaluate("unruly:Counts", small, **OPTIONS), "comm_subcarriers")
    assert played["unruly:Counts"] == [*range(1, 31)] * 2


@pytest.mark.slow
def test_objects_leave_this_process_only_when_they_must(small, monkeypatch):
    class Remembers:
        def __init__(self):
            self.windows = []

        def plan(self, briefing):
            self.windows.append(briefing.window)
            return Plan(6 + random.random(), 0.8, 200, 4, 3, 5e9)

    class Exits:
        def plan(self, briefing):
            os._exit(1)

    here, locked = Remembers(), Remembers()
    locked.lock = threading.Lock()
    monkeypatch.setitem(sys.modules, "by_hand", types.SimpleNamespace(here=here))
    (serial,) = isac_gym.evaluate("by_hand:here", small, **OPTIONS).rows
    assert len(here.windows) == 60
    policies = {"fine": Remembers, "exits": Exits, "locked": locked}
    fine, exits, locked = isac_gym.evaluate(policies, small, jobs=2, **OPTIONS).rows
    assert fine["reward"] == serial["reward"]
    assert "exit code 1" in exits["error"]
    assert "cannot be sent" in locked["error"]


@pytest.mark.slow
def test_nothing_outlives_a_killed_command(small_path, unruly):
    command = ["evaluate", "--scenario", small_path, "--forecaster", "linear", "--policy", f"{unruly}:Spins"]
    with subprocess.Popen([sys.executable, "-m", "isac_gym.cli", *command]) as process:
        while process.poll() is None and not (unruly.parent / "pids").exists():
            threading.Event().wait(0.05)
        process.kill()
    assert wait_until_gone((unruly.parent / "pids").read_text())


@pytest.mark.slow
def test_a_neighbour_is_imported_in_place_of_a_library_that_is_loaded(small, tmp_path):
    names = {"other": "stable_baselines3", "preloaded": "stable_baselines3", "ours": "psutil", "shared": "gymnasium"}
    for folder, library in names.items():
        (tmp_path / folder).mkdir()
        if folder != "other":
            (tmp_path / folder / f"{library}.py").write_text("OWN = 200")
        (tmp_path / folder / "policy.py").write_text(
            f"import isac_gym\nclass Late:\n    def plan(self, briefing):\n        import {library} as library\n"
            "        return isac_gym.Plan(6, 0.8, getattr(library, 'OWN', 100), 4, 3, 5e9)"
        )
    policies = {folder: f"{tmp_path / folder}/policy.py:Late" for folder in names}
    with pytest.warns(isac_gym.DataNotice, match="its own gymnasium, but was given the installed one"):
        results = isac_gym.evaluate(policies, small, forecaster="linear", seeds=1)
    played = {name: set(values) for name, values in column(results, "comm_subcarriers").items()}
    assert played == {"other": {100}, "preloaded": {200}, "ours": {200}, "shared": {100}}


def test_a_run_is_not_resumed_once_a_neighbour_replaces_its_library(small, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "policy.py").write_text(
        "import isac_gym, psutil\nclass Early:\n    def plan(self, briefing):\n"
        "        return isac_gym.Plan(6, 0.8, getattr(psutil, 'OWN', 100), 4, 3, 5e9)"
    )
    options = {"forecaster": "linear", "seeds": 1, "out": tmp_path / "out", "resume": True}
    for expected in (100, 200):
        with pytest.warns(isac_gym.DataNotice, match="reused 0"):
            results = isac_gym.evaluate(f"{tmp_path}/policy.py:Early", small, **options)
        assert set(results.windows["comm_subcarriers"]) == {expected}
        (tmp_path / "psutil.py").write_text("OWN = 200")
    assert isac_gym.make_policy(f"{tmp_path}/policy.py:Early").plan(None).comm_subcarriers == 200
    assert sys.modules["psutil"] is psutil
