"""Worlds whose devices and targets come from a generator of points: a user's own, `hotspots` or `waypoint`.

Read `settings` first, for what a generator is, and `hotspots` for an example. `running` calls a generator and checks
what it yields, and `world` turns the points into episodes.
"""
