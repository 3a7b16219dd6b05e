"""A scenario made ready to play: its constants, episodes, briefings, cache and pools.

Read `episode` first. An `Episode` is a world's windows with the twin's record of them, computed once. `builder` makes
episodes from a scenario, and `briefing` is what a policy sees of one before each window. `cache` keeps episodes on
disk, and `pools` builds many at once.
"""
