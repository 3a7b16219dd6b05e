"""The Gymnasium environments.

Read `single` first, whose `SliceEnv` plays any task. `vector` is its batched counterpart, and `sampling` chooses the
episode that a reset plays. `planning`, `provisioning` and `provisioning_v1` hold the registered envs, whose docstrings
specify them. `replay` and `foresight` serve the evaluation of agents that step an env themselves.
"""
