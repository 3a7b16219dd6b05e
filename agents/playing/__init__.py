"""Plays a trained agent as an entrant: `GymAgent`, training folders and Stable-Baselines3 archives.

Read `gym_agent` first, which plays any agent in a real env through the user's wrappers. `loading` makes a policy of a
folder, a .zip or a bare model. `training_env` and `normalisation` work out which wrappers such a model needs.
"""
