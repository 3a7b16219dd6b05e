"""The experiments of the paper's Section VI: Figs. 5 to 10, and its claims beside our measurements.

Read `run` first, which holds `reproduce`. `experiments` plays the episodes, `series` and `figures` turn their records
into the figures, and `claims` tests the paper's statements. `real_drift` tests its claim about drift on real load.
"""

from isac_gym.baselines.reproduction.run import reproduce

__all__ = ["reproduce"]
