"""Steps one env or a batch through the same formulas."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from isac_gym.episodes.actions import all_finite, between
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

_Constants = tuple[Coefficients, Objective, float, Floats]


def _constants(episode: ProvisioningEpisode) -> _Constants:
    rules = episode.rules
    return rules.network.coefficients, rules.objective, rules.setup_windows, scales_of(rules).actions.curves


@formula
def _swap_holding(held: Floats, plan: PlanRow) -> PlanRow:
    """Make `held` the plan, and return what it was."""
    before = (held[0], held[1], held[2], held[3], held[4], held[5])
    for field in range(6):
        held[field] = plan[field]
    return before


@lean_kernel
def _step(
    constants: _Constants,
    tallies: Tallies,
    needs: Floats,
    step: int,
    action: Floats,
    held: Floats,
    observation: Floats32,
) -> DeliveryRow:
    if not all_finite(action):
        return np.nan, np.nan, np.nan, np.nan, np.nan, np.nan, np.nan
    net, objective, setup_windows, curves = constants
    plan = decode_curved(curves, action)
    show_holding(net, curves, needs[step + 1], plan, observation)
    return deliver(net, objective, setup_windows, tally_at(tallies, step), _swap_holding(held, plan), plan)


@formula
def _prefetch_next_envs(curves: Floats, tallies: Tallies, following: Ints, actions: Floats, env: int) -> None:
    """Prefetch the tallies of the next four envs. Each read leads to another, so each env gets one read further."""
    for ahead in range(1, min(5, len(following) - env)):
        window = following[env + ahead]
        if window >= 0:
            radius_m = between(0.0, curves[1, 0], actions[env + ahead, 0])
            prefetch_tally(tallies, window, radius_m, 4 - ahead)


@lean_kernel
def _step_batch(
    constants: _Constants, tallies: Tallies, following: Ints, actions: Floats, held: Floats, scores: Floats
) -> None:
    for env in range(len(following)):
        if following[env] >= 0 and not all_finite(actions[env]):
            scores[0, env] = np.nan
            return
    net, objective, setup_windows, curves = constants
    for env in range(len(following)):
        _prefetch_next_envs(curves, tallies, following, actions, env)
        if following[env] >= 0:
            plan, tally = decode_curved(curves, actions[env]), tally_at(tallies, following[env])
            score = deliver(net, objective, setup_windows, tally, _swap_holding(held[env], plan), plan)
            for column in range(len(score)):
                scores[column, env] = score[column]


@lean_kernel
def _show_holdings(constants: _Constants, needs: Floats, rows: Ints, held: Floats, observations: Floats32) -> None:
    for env in range(len(rows)):
        show_holding(constants[0], constants[3], needs[rows[env]], plan_at(held, env), observations[env])


class ProvisioningStepper(Stepper):
    def __init__(self, episode: ProvisioningEpisode) -> None:
        self._observations, self._needs = episode.observations, episode.needs
        self._constants, self._tallies = _constants(episode), episode.played_tallies

    def observe(self, step: int, held: Floats) -> Floats32:
        observations = self._observations[[step]]
        _show_holdings(self._constants, self._needs, np.array([step]), held[None], observations)
        return observations[0].copy()

    def advance(self, step: int, action: Floats, held: Floats) -> tuple[Floats32, float, dict[str, Any]]:
        observation = self._observations[step + 1].copy()
        reward, *rest = _step(self._constants, self._tallies, self._needs, step, action, held, observation)
        return observation, reward, dict(zip(DELIVERY_COLUMNS[1:], rest, strict=True))


class ProvisioningBatchStepper(BatchStepper):
    def __init__(self, episodes: Sequence[ProvisioningEpisode]) -> None:
        super().__init__(episodes)
        self._constants, self._needs = _constants(episodes[0]), np.concatenate([e.needs for e in episodes])
        ends = [len(episode.tallies.table) for episode in episodes]
        self._tallies = Tallies.joined(
            [episode.tallies.stretch(end - self.stride, end) for episode, end in zip(episodes, ends, strict=True)]
        )

    def observe(self, rows: Ints, held: Floats) -> Floats32:
        observations = self.observations.take(rows, axis=0)
        _show_holdings(self._constants, self._needs, rows, held, observations)
        return observations

    def advance(self, following: Ints, actions: Floats, held: Floats) -> Floats:
        scores = np.zeros((len(DELIVERY_COLUMNS), len(following)))
        _step_batch(self._constants, self._tallies, following, actions, held, scores)
        return scores
