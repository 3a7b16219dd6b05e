"""A learned look-ahead: one small network that forecasts any site from its past, the clock and the other sites.

Read `model` first, for the network and its forecasts, and then `inputs`, for what it reads. `blending` scores mixtures
of its quantiles with those of the usual look-ahead.
"""
