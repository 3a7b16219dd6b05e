"""What the commands do: compare policies, inspect a scenario, plan the next window, export a log.

Read `comparing` first, which holds `leaderboard`. It takes its policies and seeds from `lineup`, and its rows from
`leaderboard_summary`. `sweeping` repeats that at each value of a key. `inspection`, `exporting` and `next_plan` each
serve one other command.
"""
