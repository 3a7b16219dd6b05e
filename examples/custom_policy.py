"""A policy of your own. Run this file, or: isac-gym leaderboard --policy examples/custom_policy.py:Padded"""

import isac_gym
from isac_gym import Briefing, IndependentModel, Plan
from isac_gym.baselines import closed_form_plan


class Padded:
    """The closed form, for a forecast with 4% more devices and 2% more targets."""

    def plan(self, briefing: Briefing) -> Plan:
        forecast = briefing.forecast
        model = IndependentModel(1.04 * forecast.device_density_per_m2, 1.02 * forecast.target_density_per_m2)
        return closed_form_plan(briefing.network, model)


if __name__ == "__main__":
    for row in isac_gym.evaluate([Padded, "dt"], "paper", seeds=2).rows:
        print(f"{row['policy']}: regret {row['regret']:.3f}, satisfaction {row['satisfaction']:.4f}")
