import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from isac_gym import load_scenario
from isac_gym.cli import main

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


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ISAC_GYM_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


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
