"""The scripts that build the shipped weights for which one `train` command is not enough.

`backprop` and `generalist` train those two agents, and `lookahead` fits the look-ahead's error network.
All three learn in part from `invented_loads`. The Makefile has a target for each.
"""
