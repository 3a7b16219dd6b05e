"""Provisioning-v1: the same problem as v0, with actions and observations in units of the forecast."""
