"""`evaluate` and `leaderboard`, which play policies on the same episodes and rank them."""

from os import PathLike
from typing import Any

from isac_gym.entrants.naming import REFERENCE
from isac_gym.evaluation.choosing import open_builders
from isac_gym.evaluation.learning_curves import learning_curves
from isac_gym.evaluation.runner import Progress, RunOptions, play_points
from isac_gym.evaluation.scoring import PolicyRecorder
from isac_gym.jobs.leaderboard_summary import LeaderboardSummary, experiment_provenance, headline
from isac_gym.jobs.lineup import Lineup
from isac_gym.jobs.suites import DEFAULT_SUITE
from isac_gym.reports.results import Results, check_folder, publish
from isac_gym.scenarios.loading import ScenarioChoices
from isac_gym.tasks import DEFAULT_TASK, find_task
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.detectors import DetectorChoice
from isac_gym.twin.forecasters import ForecasterChoice


def evaluate(policies: Any = REFERENCE, scenarios: ScenarioChoices | None = None, **options: Any) -> Results:
    """Run `leaderboard` for the policies that you name, on `paper` unless you name scenarios or a suite.

    Example:
        >>> import isac_gym
        >>> short = isac_gym.load_scenario("paper").replace(world={"windows": 20}, drift=[])
        >>> (row,) = isac_gym.evaluate("dt", short, seeds=2, forecaster="linear").rows
        >>> round(row["satisfaction"], 2)
        0.99
    """
    if scenarios is None and "suite" not in options:
        scenarios = "paper"
    return leaderboard(policies, scenarios, **options)


def leaderboard(
    policies: Any = None,
    scenarios: ScenarioChoices | None = None,
    *,
    task: str = DEFAULT_TASK,
    suite: str = DEFAULT_SUITE,
    satisfaction: float | None = None,
    baselines: bool = False,
    seeds: int | None = None,
    out: str | PathLike[str] | None = None,
    forecaster: ForecasterChoice = "lstm",
    detector: DetectorChoice = "paper",
    jobs: int = 1,
    scheduler: str | None = None,
    resume: bool = False,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Results:
    """Play every policy on the same episodes, and rank them by regret, or by cost at a service level.

    Args:
        policies: one or several of whatever `make_policy` takes, or a dict of them by name. Default: all that
            are registered. A class or factory is made anew for each episode; an instance is reused. In a dict, a
            list is a group, which enters as one row; so is a pattern of training folders, or a folder of them.
            Another leaderboard's `out` folder enters all its policies, whose stored plans are scored again.
        scenarios: one or several names, paths or Scenarios. Default: the task's own.
        task: "planning", "provisioning", or one that `register_task` added.
        suite: "synthetic", or "real" for other defaults: the Auckland scenarios, a few policies, and a seed per site.
            "networks" plays the family `any-network` with the same few policies.
        satisfaction: a service level, such as 0.99. Policies whose mean satisfaction meets it are ranked by total
            cost, and the others are listed after them. Policies read it as `briefing.rules.satisfaction`.
        baselines: enter the suite's built-in policies beside `policies`.
        seeds: evaluation seeds 0 to `seeds` − 1; 5 by default, and 50 in a family. A position log is played once.
        out: keep results here. Runs of built-in policies and stored agents that are already there are reused.
        forecaster, detector: the twin's, as in the env. `compare_detectors` ranks several detectors.
        jobs: local worker processes.
        scheduler: the address of a Dask scheduler, to use in place of `jobs`.
        resume: reuse runs of your own code too, unless its source has changed. You vouch for the data that it reads.
        time_limit: the seconds that a policy may take for an episode, loading included. The same limit applies to a
            twin that has your own forecaster or detector.
        progress: called with (runs finished, runs in all).

    A policy that fails gets a row with `status` "failed" and its reason, and the others still finish.

    Example:
        >>> import isac_gym
        >>> short = isac_gym.load_scenario("paper").replace(world={"windows": 20}, drift=[])
        >>> results = isac_gym.leaderboard(["dt", "mpc"], short, task="provisioning", seeds=2, forecaster="linear")
        >>> [(row["rank"], row["policy"]) for row in results.overall]
        [(1, 'mpc'), (2, 'dt')]
    """
    options = RunOptions(out, jobs, scheduler, resume, time_limit, progress)
    chosen = find_task(task)
    lineup = Lineup(policies, chosen, suite, baselines, seeds, options)
    twin = TwinChoices(forecaster, detector, load_code=False)
    played = lineup.suite.scenarios if scenarios is None else scenarios
    points = lineup.points(open_builders(played, twin, satisfaction))
    check_folder(options.folder, Results)
    curves, curve_notices = learning_curves(points[0].entrants, chosen)

    experiment = play_points(points, PolicyRecorder(chosen), options)

    summary = LeaderboardSummary(chosen, experiment.points)
    provenance = {**twin.names, "scenarios": summary.scenarios(), **experiment_provenance(chosen, experiment, options)}
    document = {
        "task": chosen.name,
        "headline": headline(chosen, [summary]),
        "rows": summary.rows(),
        "overall": summary.overall(),
        "weights": [{"shortfall_weight": w, "overall": summary.overall(w)} for w in summary.other_weights],
        **summary.by_setting(),
        "learning_curves": curves,
        "notices": [*summary.notices(), *curve_notices],
        "provenance": provenance,
    }
    return publish(Results, document, summary.windows(), options.folder)
