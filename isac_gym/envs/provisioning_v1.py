"""isac_gym/Provisioning-v1."""

import gymnasium as gym

from isac_gym.envs.single import SliceEnv
from isac_gym.envs.vector import SliceVectorEnv
from isac_gym.tasks.provisioning.v1.task import TASK


class ProvisioningV1Env(SliceEnv, gym.Env):  # skrl recognises an env by its direct bases
    """`Provisioning-v0`'s problem, with actions and observations in units of the forecast. Train agents on this one.

    Episodes, briefings, reward, `info` and the oracle are v0's. So `briefing.observation` and `rules.actions` are v0's
    too. One agent plays any scenario and any size of site.

    ## Needs
    An action is in multiples of *needs*: the resources that would serve the look-ahead's median forecast of the coming
    window. That forecast has a density λ, and so n = λ A0 devices per cell, and c targets per device. c is at least 1.
    If no device is expected, c is the scenario's mean.

    | quantity | formula |
    | --- | --- |
    | devices in a busy cell, N | 1 + n + 2 √n |
    | targets that a device has slots for, k | min(c + √c, τT F_I/C0, 0.75/ρ̂_s), so that ρ0 = 1 − ρ̂_s k |
    | X_c's need | (R̂/R0) (N + 1/ρ0 − 1), by equation (2), and at least 1 |
    | bands that make the RoI safe, B | equation (10) for D̂, λ and ρ0 |
    | X_I's need, I | B/16, but no more than costs a quarter of tracking N c targets at each AP, and at least 1 |
    | the AP capacity's need | N c (1 − ½ min(3 √(I/B), k/(c + √c), 1)) targets |

    ## Action
    `Box(-1, 1, (6,), float32)`. Entries beyond the box are clipped. An entry a stands for the multiple
    m(a) = √((1 + a)/(1 − a + a/8192)), which is 0 at −1, 1 at 0, 128 at +1, and about 1 + a near 0.

    | index | sets | to |
    | --- | --- | --- |
    | 0 | D_max | min(D̂, m^¼ × the safe radius for λ and the plan's X_I and ρ_c, which counts up to 2 D̂) |
    | 1 | (1 − ρ_c)/ρ_c | m × (1 − ρ0)/ρ0 |
    | 2, 3, 4 | the least X_c, X_I and AP capacity | m × the need |
    | 5 | the most of each | (m + s) × the need, where s = ¼ (1 + a)/(1 − a) |

    Entries 2 to 5 thus give each of X_c, X_I, X_A and F a range. A held amount within its range is kept, and any other
    goes to the nearer end. So entry 5 at −1 buys just the multiples, and at +1 it releases nothing. The action
    `[0, 0, -1, -1, -1, 1]` keeps exactly what is held.

    X_c and X_I go to the nearest whole number. X_A and F are the least that give the capacity, but no band is opened
    for a small remainder: a remainder r beyond whole bands becomes 5 (r − 0.4 q), within [0, r], where q is the smaller
    of one band's capacity and the need. `encode` and `decode` refer to the coming window.

    ## Observation
    `Box((121,), float32)`, named by `observation_names`; `to_physical` undoes the scaling. Unless stated, a quantity x
    is shown as asinh(g log x), within ±10. *Devices* and *targets* are per cell and per device, plus 0.1. What cannot
    be known is 0.

    | index | x | g |
    | --- | --- | --- |
    | 0–15 | the median devices and targets in windows 2 to 8, and their means over 9 to 12, ÷ the coming window's | 2 |
    | 16–31 | the ends of their 90% ranges in windows 1, 2, 4 and 8, ÷ those windows' medians | 2 |
    | 32–37 | devices and targets in the last three windows, ÷ the coming window's medians | 2 |
    | 38, 39 | the twin's forecast of μ ÷ the median targets, and of σ ÷ ½ D̂ | ½ |
    | 40–46 | the share of targets within D̂/8, ..., 7 D̂/8 in the last 8 windows, each weighing half the next | as is |
    | 47–50 | v0's four measures of unevenness, plus 0.1 | 1 |
    | 51–53 | the site's size: devices ÷ 10, targets ÷ 5.5, and cells × snapshots ÷ 150 | 1 |
    | 54–58 | the needs: (1 − ρ0)/ρ0 ÷ 0.6, I ÷ 4, AP bands ÷ 3, 2 (I/B)^¼, and AP capacity ÷ (devices × targets) | 1 |
    | 59–61 | the three needs' rents ÷ w Z_ref, over 0.035, 0.01 and 0.07 | 1 |
    | 62, 63 | 3 × the bands' share of an AP's rent, and (1 + κ)/3 | 1 |
    | 64–73 | the day, half day and week as sines and cosines; a weekend, 25 and 31 December, 1 January | as is |
    | 74–79 | in windows 1 to 4, 6 and 8, the usual load times the last window's residual, ÷ the median | 4 |
    | 80–104 | this site's residuals: recent ones, those of a day and a week before, and their roughness | 4 |
    | 105–114 | the other sites' residuals, over all of them and over those most like this one | 4 |
    | 115, 116 | whether this site's and the others' last residuals are known | as is |
    | 117–120 | x = the held X_c, X_I, X_A and F, each ÷ its need | 2 (x − 1)/(x + 1) |

    Entries 64 to 116 need a load history with dates, and read up to 64 of its sites. The *usual* load is the mean of
    the same time in up to 12 earlier weeks, and a *residual* is the load ÷ the usual one.

    ## Arguments
    Those of `SliceEnv`.
    """

    task, observation_names = TASK, TASK.observation_names


class ProvisioningV1VectorEnv(SliceVectorEnv, gym.vector.VectorEnv):
    """`ProvisioningV1Env`, many at a time. It takes the arguments of `SliceVectorEnv`."""

    task, observation_names = TASK, TASK.observation_names
