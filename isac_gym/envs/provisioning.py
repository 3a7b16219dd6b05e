"""isac_gym/Provisioning-v0."""

import gymnasium as gym

from isac_gym.envs.single import SliceEnv
from isac_gym.envs.vector import SliceVectorEnv
from isac_gym.tasks.provisioning import TASK


class ProvisioningEnv(SliceEnv, gym.Env):  # skrl recognises an env by its direct bases
    """Provision the slices of a cooperative ISAC network, one window per step, when acquiring costs more than keeping.

    ## Action
    `Box(-1, 1, (6,), float32)`: the fields of a `Plan`, in their order. Entries beyond the box are clipped, and
    counts go to the nearest whole number. D_max and ρ_c are linear, from 0 to D̂ and to 1. X_c, X_I, X_A and F run
    from none at −1, through `rules.actions.usual` at 0, to enough for 16 times the scenario's peak at +1, along an
    exponential. The observation's last six entries are the action that holds exactly what is held.
    `rules.actions.usual` has the X_c, X_A and F that an episode starts with.

    ## Observation
    `Box((70,), float32)`, named by `observation_names`; `to_physical` undoes the scaling. Below, L(x) is
    log(x / its mean in the scenario + 0.05).

    | index | entries | shown as |
    | --- | --- | --- |
    | 0–23 | Planning-v0's observation | |
    | 24 | the median forecast of λ in the coming window | L(x) |
    | 25–31 | and in the 7 after it | 2 (L(x) − the coming window's) |
    | 32–35, 36–39 | the low and high ends of its 90% range, 1, 2, 4 and 8 windows ahead | 4 (L(x) − the median's) |
    | 40–55 | the same for targets per device | |
    | 56–59 | unevenness over 8 windows: devices by cell, near and all targets by device, targets by cell | asinh(x) |
    | 60 | κ | asinh(x / 2) |
    | 61–63 | held X_c, X_I and AP capacity, each ÷ a yardstick from the median forecast | 4 (x − 1)/(x + 1) |
    | 64–69 | the plan that is held | as an action |

    ## Reward
    −((consumption + κ setup)/Z_ref + w (1 − satisfaction)), where each device and AP is held to its own cap in each
    snapshot, and setup is one window's rent of whatever was added to X_c, X_I, X_A and F. `info` holds Planning-v0's
    keys, and `setup`.

    ## Episode start and end
    An episode starts holding the plan that serves the mean load by APs alone. The last window truncates; nothing
    terminates. Plans change what is held, but never the world or the twin.

    ## Arguments
    Those of `SliceEnv`.
    """

    task, observation_names = TASK, TASK.observation_names


class ProvisioningVectorEnv(SliceVectorEnv, gym.vector.VectorEnv):
    """`ProvisioningEnv`, many at a time. It takes the arguments of `SliceVectorEnv`."""

    task, observation_names = TASK, TASK.observation_names
