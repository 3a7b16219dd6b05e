"""Options that several commands share."""

from typing import Annotated

from typer import Option

_SCENARIO_HELP = "A built-in name such as paper, surge, weekly or auckland, a TOML file, or file.py:name."
_POLICY_HELP = "A registered name, file.py:Class, module:Class, a training folder or an SB3 .zip."
_SEVERAL_HELP = "A quoted pattern of folders is one row. Another leaderboard's --out replays its plans."

Scenario = Annotated[str, Option("--scenario", help=_SCENARIO_HELP)]
Scenarios = Annotated[list[str] | None, Option("--scenario", help=f"{_SCENARIO_HELP} Repeatable.")]
Policy = Annotated[str, Option("--policy", help=_POLICY_HELP)]
OptionalPolicy = Annotated[str | None, Option("--policy", help=_POLICY_HELP)]
Policies = Annotated[list[str] | None, Option("--policy", help=f"{_POLICY_HELP} {_SEVERAL_HELP} Repeatable.")]
Task = Annotated[
    str | None, Option(help="planning (the default), provisioning, or your own as file.py:Class or module:Class.")
]
Satisfaction = Annotated[
    float | None, Option(help="A service level, such as 0.99. Policies that meet it are ranked by total cost.")
]
Seed = Annotated[int, Option(min=0, max=2**32 - 1, help="The evaluation seed.")]
Seeds = Annotated[int, Option(min=1, help="Play evaluation seeds 0 to N-1.")]
FORECASTER_HELP = "The twin's forecaster: lstm, linear, module:Class or file.py:Class."
Forecaster = Annotated[str, Option(help=FORECASTER_HELP)]
DETECTOR_HELP = "paper, cusum, never, module:Class or file.py:Class."
Detector = Annotated[str, Option(help=f"The twin's drift detector: {DETECTOR_HELP}")]
Jobs = Annotated[int | None, Option(min=1, max=1024, help="Local worker processes.")]
Resume = Annotated[bool, Option("--resume", help="Also reuse stored runs of your code, unless its source has changed.")]
Scheduler = Annotated[str | None, Option(help="Run on the Dask scheduler at this address.")]
_LIMIT_HELP = "Fail a policy, or your own forecaster or detector, if it takes longer for an episode."
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help=_LIMIT_HELP)]
Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
