"""The experiments of the paper's Section VI: Figs. 5 to 10, and its claims beside our measurements."""

from isac_gym.baselines.reproduction.run import reproduce

__all__ = ["reproduce"]
