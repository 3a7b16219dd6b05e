"""Rank a few policies from Python, keep the results, and use the per-window records."""

import isac_gym

results = isac_gym.leaderboard(
    ["dt", "independent", "joint", "oracle"], ["paper", "surge"], seeds=2, out="results/example"
)
print(results.to_markdown())

after_the_drift = results.windows.query("scenario == 'paper' and window > 200")
print(after_the_drift.groupby("policy")[["satisfaction", "consumption"]].mean())
