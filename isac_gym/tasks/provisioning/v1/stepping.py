"""Steps one env or a batch with Provisioning-v1's spaces. Scoring is the same as v0's."""

from isac_gym.episodes.actions import all_finite
from isac_gym.network.delivery import DeliveryRow
from isac_gym.network.service import plan_at
from isac_gym.network.tallies import Tallies
from isac_gym.support.arrays import Floats, Floats32, Ints
from isac_gym.support.compiled import lean_kernel
from isac_gym.tasks.provisioning.stepping import (
    NOT_A_SCORE,
    Constants,
    Kernels,
    ProvisioningBatchStepper,
    ProvisioningStepper,
    deliver_and_hold,
    deliver_batch,
    refuses_batch,
)
from isac_gym.tasks.provisioning.v1.actions import decode_scaled
from isac_gym.tasks.provisioning.v1.observations import episode_windows, show_cover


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
    plan = decode_scaled(constants[0], needs[step], (held[0], held[1], held[2], held[3], held[4], held[5]), action)
    show_cover(constants[0], needs[step + 1], plan, observation)
    return deliver_and_hold(constants, tallies, step, plan, held)


@lean_kernel
def _step_batch(
    constants: Constants, tallies: Tallies, needs: Floats, following: Ints, actions: Floats, held: Floats, out: Floats
) -> None:
    if refuses_batch(following, actions, out):
        return
    plans = out[-6:].T
    for env in range(len(following)):
        if following[env] >= 0:
            plan = decode_scaled(constants[0], needs[following[env] - 1], plan_at(held, env), actions[env])
            for field, value in enumerate(plan):
                plans[env, field] = value
    deliver_batch(constants, tallies, following, plans, held, out)


@lean_kernel
def _show_holdings(constants: Constants, needs: Floats, rows: Ints, held: Floats, observations: Floats32) -> None:
    for env in range(len(rows)):
        show_cover(constants[0], needs[rows[env]], plan_at(held, env), observations[env])


_KERNELS = Kernels(episode_windows, _step, _step_batch, _show_holdings)


class ScaledStepper(ProvisioningStepper):
    kernels = _KERNELS


class ScaledBatchStepper(ProvisioningBatchStepper):
    kernels = _KERNELS
