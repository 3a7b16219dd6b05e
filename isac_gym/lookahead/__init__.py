"""The look-ahead, our addition to the paper's twin: quantiles of the load in each of the next windows.

Each quantity is forecast by itself, on a logarithmic scale, in four stages:

1. `cycles` finds the period that best predicts the series' changes, and a multiple of up to 8 if that explains more. A
   cycle needs at least one and a half repeats. The search recurs when the past has grown by a fifth, or by 512 windows.
2. `seasons` keeps a running level, and profiles that similar days share. Four steady outliers after a sudden step move
   the level, which returns if they prove to be a burst.
3. In `regression`, a Kalman filter for each horizon weighs recent residuals and the profiles. An error's usual size is
   Poisson noise plus what past errors add.
4. In `error_quantiles`, a neural network of about 12,000 weights reads 49 `features`, and shifts, widens and skews the
   quantiles. `agents.building.lookahead` fitted it to 6,000 synthetic loads, with no recording or evaluation seed.
"""
