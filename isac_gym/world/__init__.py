"""Worlds, which say where devices and targets are in each window, and the synthetic ones among them.

Read `base` first: it defines `World`, which every source of episodes implements. `synthetic` is the paper's world. It
takes each window's parameters from `schedule` and its points from `patterns`. The subpackage `generated` takes the
points from a generator function instead. Worlds made from recorded data are in `isac_gym.recordings`.
"""
