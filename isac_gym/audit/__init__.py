"""Plays plans slot by slot, to check the formulas that score them."""
