"""`train`: its settings, its loop, checkpoints and learning curves.

Read `run` first, which checks the arguments and makes a `config.TrainingConfig`. `loop` then trains, with `curves` to
measure the policy and `checkpoints` to save it. `backprop` and `learned_mpc` are our own algorithms, and `multiplier`
trains for a service level.
"""
