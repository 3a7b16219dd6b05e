"""Turns users' recorded data into worlds.

There are two kinds of recording, each with a subpackage: `loads` for load histories, and `positions` for position logs.
Read `settings` first, which holds the `[demand]` and `[positions]` tables of a scenario. `signatures` and `shared_rows`
recognise the rows that an agent was trained on, so that it is not ranked on them.
"""
