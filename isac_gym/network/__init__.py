"""The network model of the paper's Section III: parameters, plans, and the service that a plan gives.

Read `parameters` and `plan` first, and then `formulas`, which holds the paper's equations. Service is scored in two
ways. `service` scores it on the means in a window's `census`, as the paper does. `delivery` counts it device by device,
from a window's `tallies`. `switching` holds the dynamic programming for plans that pay for set-up.
"""
