"""Steps one env or a batch through the same formulas."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from isac_gym.episodes.actions import all_finite
from isac_gym.network.delivery import DELIVERY_COLUMNS, DeliveryRow, deliver
from isac_gym.network.parameters import Coefficients
from isac_gym.network.plan import PlanRow
from isac_gym.network.service import Objective, plan_at
from isac_gym.network.tallies import Tallies, prefetch_tally, tally_at
from isac_gym.support.arrays import Floats, Floats32, Ints
from isac_gym.support.compiled import formula, lean_kernel
from isac_gym.tasks.base import BatchStepper, Stepper
from isac_gym.tasks.provisioning.actions import decode_curved
from isac_gym.tasks.provisioning.episode import ProvisioningEpisode, scales_of
from isac_gym.tasks.provisioning.observations import show_holding

Constants = tuple[Coefficients, Objective, float, Floats]
NOT_A_SCORE = (np.nan,) * len(DELIVERY_COLUMNS)


class Kernels(NamedTuple):
    """The functions in which the env's versions differ. `tables` gives an episode's needs and observations."""

    tables: Callable[[Any], tuple[Floats, Floats32]]
    step: Callable[..., DeliveryRow]
    step_batch: Callable[..., None]
    show_holdings: Callable[..., None]


def _constants(episode: ProvisioningEpisode) -> Constants:
    rules = episode.rules
    return rules.network.coefficients, rules.objective, rules.setup_windows, scales_of(rules).actions.curves


@formula
def deliver_and_hold(constants: Constants, tallies: Tallies, window: int, plan: PlanRow, held: Floats) -> DeliveryRow:
    """Score a plan in a window, and make `held` that plan."""
    net, objective, setup_windows, _ = constants
    before = (held[0], held[1], held[2], held[3], held[4], held[5])
    for field in range(6):
        held[field] = plan[field]
    return deliver(net, objective, setup_windows, tally_at(tallies, window), before, plan)


@formula
def refuses_batch(following: Ints, actions: Floats, scores: Floats) -> bool:
    """Whether an env that plays has an action that is not finite. Its reward is then NaN."""
    for env in range(len(following)):
        if following[env] >= 0 and not all_finite(actions[env]):
            scores[0, env] = np.nan
            return True
    return False


@formula
def deliver_batch(
    constants: Constants, tallies: Tallies, following: Ints, plans: Floats, held: Floats, scores: Floats
) -> None:
    """`deliver_and_hold` for each env that plays."""
    for env in range(len(following)):
        # Prefetch the tallies of the next four envs. Finding a tally takes a chain of dependent reads, so the nearer an
        # env is, the further along that chain it is prefetched.
        for ahead in range(1, min(5, len(following) - env)):
            if following[env + ahead] >= 0:
                prefetch_tally(tallies, following[env + ahead], plans[env + ahead, 0], 4 - ahead)
        if following[env] >= 0:
            score = deliver_and_hold(constants, tallies, following[env], plan_at(plans, env), held[env])
            for column in range(len(score)):
                scores[column, env] = score[column]


@lean_kernel
def _step(
    constants: Constants,
    tallies: Tallies,
    needs: Floats,
    step: int,
    action: Floats,
    held: Floats,
    observation: Floats32,
) -> DeliveryRow:
    if not all_finite(action):
        return NOT_A_SCORE  # type: ignore[return-value]
    plan = decode_curved(constants[3], action)
    show_holding(constants[0], constants[3], needs[step + 1], plan, observation)
    return deliver_and_hold(constants, tallies, step, plan, held)


@lean_kernel
def _step_batch(
    constants: Constants, tallies: Tallies, needs: Floats, following: Ints, actions: Floats, held: Floats, out: Floats
) -> None:
    """`out` has a column for each env: its scores, and then room for its plan."""
    if refuses_batch(following, actions, out):
        return
    plans = out[-6:].T
    for env in range(len(following)):
        if following[env] >= 0:
            for field, value in enumerate(decode_curved(constants[3], actions[env])):
                plans[env, field] = value
    deliver_batch(constants, tallies, following, plans, held, out)


@lean_kernel
def _show_holdings(constants: Constants, needs: Floats, rows: Ints, held: Floats, observations: Floats32) -> None:
    for env in range(len(rows)):
        show_holding(constants[0], constants[3], needs[rows[env]], plan_at(held, env), observations[env])


_KERNELS = Kernels(attrgetter("needs", "observations"), _step, _step_batch, _show_holdings)


class ProvisioningStepper(Stepper):
    """Steps one Provisioning env with compiled kernels. A later version replaces `kernels`."""

    kernels = _KERNELS

    def __init__(self, episode: ProvisioningEpisode) -> None:
        self._needs, self._observations = episode.derived(self.kernels.tables)
        self._constants, self._tallies = _constants(episode), episode.played_tallies

    def observe(self, step: int, held: Floats) -> Floats32:
        observations = self._observations[[step]]
        self.kernels.show_holdings(self._constants, self._needs, np.array([step]), held[None], observations)
        return observations[0].copy()

    def advance(self, step: int, action: Floats, held: Floats) -> tuple[Floats32, float, dict[str, Any]]:
        observation = self._observations[step + 1].copy()
        scores = self.kernels.step(self._constants, self._tallies, self._needs, step, action, held, observation)
        info = dict(zip(DELIVERY_COLUMNS, scores))  # noqa: B905  (passing `strict` would add 2% to a step)
        return observation, info.pop("reward"), info


class ProvisioningBatchStepper(BatchStepper):
    """Steps a batch of Provisioning envs with compiled kernels. A later version replaces `kernels`."""

    kernels = _KERNELS

    def __init__(self, episodes: Sequence[ProvisioningEpisode]) -> None:
        self.episodes, self.stride = list(episodes), episodes[0].windows + 1
        self._constants, tables = _constants(episodes[0]), [each.derived(self.kernels.tables) for each in episodes]
        self._needs, self.observations = map(np.concatenate, zip(*tables, strict=True))
        ends = [len(episode.tallies.table) for episode in episodes]
        self._tallies = Tallies.joined(
            [episode.tallies.stretch(end - self.stride, end) for episode, end in zip(episodes, ends, strict=True)]
        )

    def observe(self, rows: Ints, held: Floats) -> Floats32:
        observations = self.observations.take(rows, axis=0)
        self.kernels.show_holdings(self._constants, self._needs, rows, held, observations)
        return observations

    def advance(self, following: Ints, actions: Floats, held: Floats) -> Floats:
        out = np.zeros((len(DELIVERY_COLUMNS) + 6, len(following)))
        self.kernels.step_batch(self._constants, self._tallies, self._needs, following, actions, held, out)
        return out[: len(DELIVERY_COLUMNS)]
