"""Plays plans slot by slot, to check the formulas that score them."""

from isac_gym.audit.comparison import audit

__all__ = ["audit"]
