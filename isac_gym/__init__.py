"""A Gymnasium benchmark for planning network slices in cooperative ISAC networks under drift.

Importing the package registers `isac_gym/Planning-v0`, `isac_gym/Provisioning-v0` and `isac_gym/Provisioning-v1`.

To read the source, start with `envs/single.py`, which is the env, and `network/formulas.py`, which holds the paper's
equations. `docs/development.md` says what each package does.
"""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from isac_gym.entrants.naming import make_policy
from isac_gym.episodes.briefing import Briefing
from isac_gym.episodes.builder import drawn_scenario
from isac_gym.lookahead.forecast import Ahead
from isac_gym.network.parameters import Network
from isac_gym.network.plan import Plan
from isac_gym.scenarios.loading import load_scenario
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.errors import DataNotice, InputError
from isac_gym.tasks import register_env, register_task
from isac_gym.tasks.base import Task
from isac_gym.twin.models import IndependentModel, JointModel

if TYPE_CHECKING:
    from isac_gym.jobs.comparing import evaluate, leaderboard
    from isac_gym.jobs.exporting import export
    from isac_gym.jobs.inspection import inspect
    from isac_gym.jobs.next_plan import plan_next_window
    from isac_gym.jobs.sweeping import sweep
    from isac_gym.reports.results import load_results
    from isac_gym.scorecard.comparing import compare_detectors

__version__ = version("isac-gym")
__all__ = [
    "Ahead",
    "Briefing",
    "DataNotice",
    "IndependentModel",
    "InputError",
    "JointModel",
    "Network",
    "Plan",
    "Scenario",
    "Task",
    "compare_detectors",
    "drawn_scenario",
    "evaluate",
    "export",
    "inspect",
    "leaderboard",
    "load_results",
    "load_scenario",
    "make_policy",
    "plan_next_window",
    "register_task",
    "sweep",
]

# Loaded on first use, so that a process that only steps the env never imports pandas.
_LAZY = {
    "compare_detectors": "scorecard.comparing",
    "evaluate": "jobs.comparing",
    "export": "jobs.exporting",
    "inspect": "jobs.inspection",
    "leaderboard": "jobs.comparing",
    "load_results": "reports.results",
    "plan_next_window": "jobs.next_plan",
    "sweep": "jobs.sweeping",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"isac_gym.{_LAZY[name]}"), name)


register_env("isac_gym/Planning-v0", "isac_gym.envs.planning:PlanningEnv", "isac_gym.envs.vector:PlanningVectorEnv")
register_env(
    "isac_gym/Provisioning-v0",
    "isac_gym.envs.provisioning:ProvisioningEnv",
    "isac_gym.envs.provisioning:ProvisioningVectorEnv",
)
register_env(
    "isac_gym/Provisioning-v1",
    "isac_gym.envs.provisioning_v1:ProvisioningV1Env",
    "isac_gym.envs.provisioning_v1:ProvisioningV1VectorEnv",
)
