"""Worlds whose devices and targets come from a generator of points: a user's own, `hotspots` or `waypoint`."""
