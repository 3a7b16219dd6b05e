"""Plays plans slot by slot, to check the formulas that score them.

Read `comparison` first, which holds `audit` and sets each formula beside its measurement. `slots` is the simulator, and
`interferers` adds the devices around the cells.
"""

from isac_gym.audit.comparison import audit

__all__ = ["audit"]
