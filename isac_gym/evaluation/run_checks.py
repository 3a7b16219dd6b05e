"""Checks on finished runs: notices to show beside the figures, and faults that rule a figure out."""

from collections.abc import Iterable, Iterator, Sequence

from isac_gym.entrants.entries import Entrant
from isac_gym.evaluation.metrics import stacked, task_means
from isac_gym.evaluation.provenance import libraries_digest
from isac_gym.evaluation.runner import Run
from isac_gym.tasks.base import Task

Notice = dict[str, str | None]
_NEGLIGIBLE_LOSS = 0.01  # ten times the oracle's tolerance


def changed_file(runs: Iterable[Run]) -> str | None:
    """A file of which one entrant's runs loaded different contents. Their mean would be no policy's figure."""
    digests: dict[str, str] = {}
    files = (file for run in runs for file in run.files)
    return next((file.path for file in files if digests.setdefault(file.path, file.digest) != file.digest), None)


def lost_to_action_box(runs: Sequence[Run]) -> float:
    """The oracle's mean reward, less that of its plans once they are clipped to the action box."""
    return float((stacked(runs, "oracle_reward") - stacked(runs, "clipped_oracle_reward")).mean())


def scenario_notices(name: str, runs: Sequence[Run], task: Task) -> Iterator[Notice]:
    """The notices about a scenario, from any one policy's runs on it."""
    if (lost := lost_to_action_box(runs)) > _NEGLIGIBLE_LOSS:
        best = stacked(runs, "oracle_reward").mean()
        text = (
            f"The action box is too small for this scenario. Clipped to it, the oracle's plans earn {best - lost:.2f} "
            f"per window in place of {best:.2f}, a loss of {lost:.2f}. Agents act within the box and planners need "
            "not, so agents are handicapped here."
        )
        yield {"scenario": name, "policy": None, "text": text}
    for text in task.notices(task_means(runs, task)):
        yield {"scenario": name, "policy": None, "text": text}


def policy_notices(entrant: Entrant, runs: Sequence[Run]) -> Iterator[Notice]:
    texts = [*entrant.notices, *(text for run in runs for text in run.notices)]
    if {used for run in runs for used in run.libraries} - {libraries_digest()}:
        texts.append("Workers played it with other versions of Python or the libraries than the provenance lists.")
    for text in dict.fromkeys(texts):
        yield {"scenario": None, "policy": entrant.name, "text": text}
