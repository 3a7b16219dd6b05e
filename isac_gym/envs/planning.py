"""isac_gym/Planning-v0."""

import gymnasium as gym

from isac_gym.envs.single import SliceEnv
from isac_gym.tasks.planning import TASK


class PlanningEnv(SliceEnv, gym.Env):  # skrl recognises an env by its direct bases
    """Plan the sensing and communication slices of a cooperative ISAC network, one window per step.

    ## Action
    `Box(-1, 1, (6,), float32)`, mapped linearly onto `rules.actions`, whose ranges come from the scenario.
    Entries beyond the box are clipped, and counts go to the nearest whole number. In the table, the *peak* load is 1.5
    times the usual peak of the density and of the targets per device, drifts included. For a position log it is twice
    the peak of the log's history, which a growing crowd can outgrow.

    | index | plan field | at −1 | at +1 |
    | --- | --- | --- | --- |
    | 0 | `subregion_radius_m` D_max | 0 | D̂ |
    | 1 | `comm_probability` ρ_c | slots for all of a device's targets at peak load | 1 |
    | 2 | `comm_subcarriers` X_c | 0 | the need at peak load |
    | 3 | `device_bands` X_I | 0 | half the cost of sensing the peak by APs, or the whole RoI made safe |
    | 4 | `ap_bands` X_A | 0 | the peak served by APs alone |
    | 5 | `edge_cpu_hz` F | 0 | the same |

    ## Observation
    `Box((24,), float32)`, named by `observation_names`; `to_physical` undoes the scaling. Entries are clipped at ±10.

    | index | entries | shown as |
    | --- | --- | --- |
    | 0–3 | adaptive forecast of λ, λ_U, μ, σ | asinh(x / its value at the scenario's mean load) |
    | 4–7 | the last window's estimates | the same |
    | 8–11 | the last window's (forecast − estimate)/estimate | asinh(x / 0.1) |
    | 12 | forecast devices per cell | asinh(x / 10) |
    | 13 | forecast bands an AP would need to track every target | asinh(x) |
    | 14, 15 | H^S, H^D | 0 or 1 |
    | 16–23 | the last window's share of targets within D̂/8, 2 D̂/8, ..., D̂ | as is |

    ## Reward
    −(consumption/Z_ref + w (1 − satisfaction)). `info` holds `satisfaction`, `comm_satisfaction`,
    `sensing_satisfaction`, `consumption`, and `cost` = 1 − satisfaction.

    ## Episode end
    The last window truncates; nothing terminates. Plans do not affect later windows.

    ## Arguments
    Those of `SliceEnv`.
    """

    task, observation_names = TASK, TASK.observation_names
