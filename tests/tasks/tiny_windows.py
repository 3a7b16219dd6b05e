"""Windows that are small enough for a search by brute force."""

import numpy as np

from isac_gym.network.tallies import Sighting


def tiny_window(rng, fewest):
    """Two snapshots, each with `fewest` to 2 devices, each of which has `fewest` to 3 targets."""
    places = np.repeat([0, 1], rng.integers(fewest, 3, 2))
    owners = np.repeat(np.arange(len(places)), rng.integers(fewest, 4, len(places)))
    return Sighting(2, places, owners, rng.uniform(0, 10, len(owners)).astype(np.float32))
