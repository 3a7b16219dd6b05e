"""The look-ahead's public names, at the path under which they were released."""

from isac_gym.lookahead.forecast import HIGH, HORIZON, LEVELS, LOW, MEDIAN, Ahead

__all__ = ["HIGH", "HORIZON", "LEVELS", "LOW", "MEDIAN", "Ahead"]
