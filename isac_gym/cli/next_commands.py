"""The commands that `train` suggests when it ends or is stopped. Each can be run exactly as it is printed."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w

from isac_gym.entrants.naming import AGENT_FILE, is_registered
from isac_gym.scenarios.loading import is_built_in, load_scenario, names_code
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.files import read_json, write_text
from isac_gym.twin.detectors import PAPER
from isac_gym.twin.forecasters import is_built_in_forecaster
from isac_gym.world.generated.settings import names_own_generator


def resume_command(
    out: Path, task: str | None, forecaster: str | None, detector: str | None, scenarios: Sequence[str] = ()
) -> str:
    """The command that continues the stopped training in `out`.

    It repeats the options that name a user's own code, since such code is loaded only when it is named.
    """
    words = ["isac-gym", "train", "--resume", "--out", str(out)]
    if any(map(names_code, scenarios)):
        words += [word for choice in scenarios for word in ("--scenario", choice)]
    if task:
        words += ["--task", task]
    if forecaster and not is_built_in_forecaster(forecaster):
        words += ["--forecaster", forecaster]
    if detector:
        words += ["--detector", detector]
    return shlex.join(words)


def evaluate_command(out: Path, task: str | None, scenarios: list[str]) -> str:
    """The command that evaluates the agent in `out` with the settings that it was trained with.

    `task` and `scenarios` are the options that were given to `train`, if any.
    """
    from isac_gym.agents.stored import AGENT_FORMAT
    from isac_gym.agents.training.learned_mpc import DEFAULT_SCENARIO

    described = read_json(out / AGENT_FILE, AGENT_FORMAT)
    words = ["isac-gym", "evaluate", "--task", task or described["task"]]
    if recipe := described["training"].get("recipe"):
        for choice in _scenario_choices(out, recipe, scenarios):
            words += ["--scenario", choice]
        words += ["--forecaster", recipe["forecaster"]]
        if recipe.get("detector", PAPER) != PAPER:
            words += ["--detector", recipe["detector"]]
        if "satisfaction" in recipe:
            words += ["--satisfaction", str(recipe["satisfaction"])]
    else:  # learned-mpc
        words += ["--scenario", *(scenarios or [DEFAULT_SCENARIO]), "--policy", "mpc"]
    return shlex.join([*words, "--policy", _as_policy(out)])


def _scenario_choices(out: Path, recipe: dict[str, Any], given: list[str]) -> list[str]:
    """A value of --scenario for each scenario that the agent was trained on.

    A scenario without a name that `evaluate` takes is written into `out` as a file. That happens for a scenario file
    that a resumed run was not given again, and for a second scenario of the same name.
    """
    choices: dict[str, str] = {}  # by fingerprint
    names: set[str] = set()
    for place, settings in enumerate(recipe["scenarios"]):
        if names_own_generator(settings):  # it was named on the command line, and TOML cannot hold its code
            choices[given[place]] = given[place]
            names.add(settings["name"])
            continue
        scenario = Scenario(**settings)
        fingerprint = scenario.fingerprint()
        if fingerprint in choices:
            continue
        if scenario.name in names:
            scenario = scenario.replace(name=f"{scenario.name}-{place + 1}")
            choices[fingerprint] = _written(scenario, out, place)
        elif given:
            choices[fingerprint] = given[place]
        elif is_built_in(scenario.name) and load_scenario(scenario.name).fingerprint() == fingerprint:
            choices[fingerprint] = scenario.name
        else:
            choices[fingerprint] = _written(scenario, out, place)
        names.add(scenario.name)
    return list(choices.values())


def _written(scenario: Scenario, out: Path, place: int) -> str:
    path = out / f"trained-on-{place + 1}.toml"
    settings = scenario.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    write_text(path, tomli_w.dumps({"name": scenario.name} | settings))
    return str(path)


def _as_policy(out: Path) -> str:
    """The folder as --policy must name it: "ppo" alone would mean the shipped agent, and "a.py" a file."""
    if is_registered(str(out)):
        return f"./{out}"
    return f"{out}/" if out.suffix == ".py" else str(out)
