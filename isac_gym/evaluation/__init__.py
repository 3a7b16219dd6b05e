"""Runs policies on identical episodes, and ranks them.

Read `runner` first, which plays every entrant at every point. `scoring` turns a policy's plans into a `runs.Run`, and
`store` keeps runs on disk. `ranking` turns runs into the leaderboard's rows, with figures from `metrics` and intervals
from `resampling` and `statistics`. `run_checks` and the modules named `*_notices` write the notices.
"""
