"""Generators of points, as users would write them."""

import numpy as np


def like_paper(network, windows, rng, drift_at=201):
    """The built-in world of `paper`, from the manual's description of it."""
    wave = np.abs(np.cos(np.pi * np.arange(8) / 8))
    for window in windows:
        level = 1 + 0.6 * (wave[window % 8] - wave.mean())
        for _ in range(network.snapshots_per_window):
            devices = network.random_positions(rng, rng.poisson(level * 15e-6 * network.area_m2))
            counts = rng.poisson(level * 5.5, len(devices))
            type_one = np.repeat(rng.random(len(devices)) < (0.1 if window < drift_at else 0.7), counts)
            radii = network.roi_radius_m * rng.beta(2 + type_one, 2 - type_one)
            angles = rng.uniform(0, 2 * np.pi, len(radii))
            offsets = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
            yield devices, np.repeat(devices, counts, axis=0) + offsets
