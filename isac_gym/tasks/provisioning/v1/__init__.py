"""Provisioning-v1: the same problem as v0, with actions and observations in units of the forecast.

Read `actions` first, and then `observations`. `task` joins them to Provisioning, and `stepping` steps the envs.
"""
