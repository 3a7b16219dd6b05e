"""A scenario made ready to play: its constants, episodes, briefings, cache and pools."""
