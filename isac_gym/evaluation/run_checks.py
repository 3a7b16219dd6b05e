"""Checks on finished runs: notices to show beside the figures, and faults that rule a figure out."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from isac_gym.entrants.entries import Entrant
from isac_gym.episodes.conditions import excursion_notices
from isac_gym.evaluation.metrics import stacked, task_means
from isac_gym.evaluation.provenance import libraries_digest
from isac_gym.evaluation.ranking import ScenarioRuns
from isac_gym.evaluation.runs import TARGET, Run
from isac_gym.support.sources import LoadedFile
from isac_gym.tasks.base import Task

Notice = dict[str, str | None]
_NEGLIGIBLE_LOSS = 0.01  # in reward per window
_LEAST_SOUND_COMM_PROBABILITY = 0.1


def changed_file_error(files_by_run: Iterable[Sequence[LoadedFile]]) -> str | None:
    """The error for runs that loaded different contents of one file, or None if they did not."""
    digests: dict[str, str] = {}
    for files in files_by_run:
        for file in files:
            if digests.setdefault(file.path, file.digest) != file.digest:
                return f"{file.path} changed between its episodes. Play it again, and leave the file alone meanwhile."
    return None


def lost_to_action_box(runs: Sequence[Run]) -> float:
    """The oracle's mean reward, less that of its plans once they are clipped to the action box."""
    return float((stacked(runs, "oracle_reward") - stacked(runs, "clipped_oracle_reward")).mean())


def scenario_notices(name: str, runs: Sequence[Run], task: Task) -> Iterator[Notice]:
    """The notices about a scenario, from the reference policy's runs on it."""
    if (lost := lost_to_action_box(runs)) > max(_NEGLIGIBLE_LOSS, task.oracle_tolerance):
        best = stacked(runs, "oracle_reward").mean()
        text = (
            f"The action box is too small for this scenario. Clipped to it, the oracle's plans earn {best - lost:.2f} "
            f"per window in place of {best:.2f}, a loss of {lost:.2f}. Agents act within the box and planners need "
            "not, so agents are handicapped here."
        )
        yield {"scenario": name, "policy": None, "text": text}
    of_reference = () if TARGET in runs[0].columns else _closed_form_notices(runs)  # a level has no ratio to dt
    for text in (*of_reference, *task.notices(task_means(runs, task))):
        yield {"scenario": name, "policy": None, "text": text}


def closed_form_faults(reward: float, idle: float, comm_probability: float) -> str:
    """How the paper's closed form degenerates, given its reward and that of buying nothing. Empty if it does not."""
    faults = []
    if reward < idle:
        faults.append(f"it earns {reward:.2f} per window, where buying nothing earns {idle:.2f}")
    if comm_probability < _LEAST_SOUND_COMM_PROBABILITY:
        faults.append(f"its devices sense in {1 - comm_probability:.0%} of their slots, which leaves them no margin")
    return ", and ".join(faults)


def _closed_form_notices(runs: Sequence[Run]) -> Iterator[str]:
    """A notice if the paper's planner degenerates here, and so is no sound reference for relative regret."""
    if faults := closed_form_faults(*(stacked(runs, c).mean() for c in ("reward", "idle_reward", "comm_probability"))):
        yield (
            f"The paper's closed form degenerates here: {faults}. It is played unchanged, so read "
            "regret itself rather than regret ÷ dt."
        )


def oracle_notices(name: str, by_policy: Mapping[str, Sequence[Run]], task: Task) -> Iterator[Notice]:
    """A notice for each policy that beat the oracle in an episode by more than the oracle's tolerance."""
    if not task.oracle_knows_reward:  # `own_reward_notices` says that this can happen
        return
    for policy, runs in by_policy.items():
        gain = max((-run.columns["regret"].mean() for run in runs if not run.error), default=0.0)
        if gain > task.oracle_tolerance:
            text = (
                f"It beat the oracle by {gain:.4f} per window in an episode, beyond the oracle's tolerance of "
                f"{task.oracle_tolerance:g}. Every regret on this scenario may be too low by as much."
            )
            yield {"scenario": name, "policy": policy, "text": text}


def own_reward_notices(task: Task) -> Iterator[Notice]:
    """Notices on how to read the figures of a task that changes the built-in reward."""
    texts = []
    change = "own score" if task.overrides_score else "extra cost"
    if not task.oracle_knows_reward:
        texts.append(
            f"The oracle and the built-in planners do not know this task's {change}. Regret is against the plain "
            f"oracle's plans, scored with the {change}, and can be negative."
        )
    if task.overrides_score:
        texts.append("Total cost leaves out what the task's own score changes in the reward.")
    for text in texts:
        yield {"scenario": None, "policy": None, "text": text}


def ratio_notices(played: ScenarioRuns) -> Iterator[Notice]:
    """A notice for each ratio that cannot be read in the usual way, since its divisor is near or below 0."""
    texts = []
    if not played.has_percentages:
        texts.append(
            "cost_above_oracle is null, because the oracle's cost is 0 or below in some episode, as a bonus can make "
            "it. Compare regret."
        )
    task, regrets = played.task, [run.columns["regret"].mean() for run in played.reference if not run.error]
    if task.has_own_reward and any(regret < task.oracle_tolerance for regret in regrets):
        texts.append(
            "dt's regret is near or below 0 in some episode, so regret ÷ dt stands for 1 + (regret − dt's)/|dt's|. "
            "Less is still better, but read sizes from regret itself."
        )
    for text in texts:
        yield {"scenario": played.name, "policy": None, "text": text}


def episode_notices(name: str, by_policy: Mapping[str, Sequence[Run]]) -> Iterator[Notice]:
    for policy, runs in by_policy.items():
        outside = excursion_notices(excursion for run in runs for excursion in run.excursions)
        for text in (*dict.fromkeys(text for run in runs for text in run.episode_notices), *outside):
            yield {"scenario": name, "policy": policy, "text": text}


def policy_notices(entrant: Entrant, runs: Sequence[Run]) -> Iterator[Notice]:
    texts = [*entrant.notices, *(text for run in runs for text in run.notices)]
    if {used for run in runs for used in run.libraries} - {libraries_digest()}:
        texts.append("Workers played it with other versions of Python or the libraries than the provenance lists.")
    for text in dict.fromkeys(texts):
        yield {"scenario": None, "policy": entrant.name, "text": text}


def distinct(notices: Iterable[Notice]) -> list[Notice]:
    """Each notice once, in order. Scenarios and a group's members repeat some."""
    return list({tuple(notice.items()): notice for notice in notices}.values())
