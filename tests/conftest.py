import gc
import json
import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from isac_gym import load_scenario
from isac_gym.cli import main
from isac_gym.entrants import isolation

os.environ.setdefault("SDL_VIDEODRIVER", "dummy")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SMALL_TOML = """\
name = "small"
[world]
windows = 30
history_windows = 24
[[drift]]
parameter = "type_one_share"
when = { at = [16] }
how = { to = 0.7 }
"""


def pytest_collection_finish():
    """The libraries are loaded by now. The garbage collector need not walk their million objects again and again."""
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.fixture(scope="module")
def blank_report():
    """For modules that write results but never look at their charts, which take a second to draw."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("isac_gym.reports.results.Results._charts", [])
        yield


@pytest.fixture(autouse=True)
def blank_pictures(request, monkeypatch):
    """Charts are made, but rendering them is slow. Only tests that are marked `renders_charts` get their pictures."""
    if not request.node.get_closest_marker("renders_charts"):
        monkeypatch.setattr("isac_gym.reports.figures.Chart._drawn", lambda chart, **options: b"")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One new episode cache for the whole run, which xdist's workers and all subprocesses share."""
    own = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ISAC_GYM_CACHE", str((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache"))
        yield


@pytest.fixture(scope="session")
def lasting_server():
    server = isolation._ForkServer()
    yield SimpleNamespace(ask=server.ask, lock=server.lock, stop=lambda: None)
    server.stop()


@pytest.fixture(autouse=True)
def shared_fork_server(request, lasting_server, monkeypatch):
    """Users' policies are forked from a server process, which takes seconds to start and ends with each leaderboard.

    Tests share one that stays, unless they are marked `own_fork_server`.
    """
    if not request.node.get_closest_marker("own_fork_server"):
        monkeypatch.setattr(isolation, "_server", lasting_server)


@pytest.fixture(scope="session")
def small_path(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenario") / "small.toml"
    path.write_text(SMALL_TOML)
    return path


@pytest.fixture(scope="session")
def small(small_path):
    return load_scenario(small_path)


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("ISAC_GYM_DATA")
    if not folder:
        pytest.skip("ISAC_GYM_DATA is not set")
    return Path(folder).resolve()


class Outcome:
    def __init__(self, code, out, err):
        self.code, self.out, self.err = code, out, err

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capfd):
    """Runs the command in this process. An exception that would be a traceback fails the test."""

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capfd.readouterr())

    return run
