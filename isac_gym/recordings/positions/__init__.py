"""Position logs: sightings of devices and targets, and the worlds that replay them.

Read `position_log` first, which reads the files, and `binning`, which cuts their rows into snapshots and windows.
`recorded` is the world that replays them. `drawn_targets` adds synthetic targets to a log of devices alone.
"""
