"""Brings a log's coordinates into metres. Degrees are projected when declared, and refused when only suspected."""

import re
from collections.abc import Iterable

import numpy as np

from isac_gym.reading.stack import StackedTables
from isac_gym.recordings.settings import PositionSettings
from isac_gym.support.arrays import Bools, Floats

_EQUATOR_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3  # WGS 84
_FARTHEST_M = 300e3  # the tangent plane shortens distances by 0.1% here
_LATITUDE = re.compile(r"(?<![a-z])(lat|latitude)(?![a-z])")
_LONGITUDE = re.compile(r"(?<![a-z])(lon|lng|long|longitude)(?![a-z])")


def _named(pattern: re.Pattern[str], titles: Iterable[str]) -> bool:
    return any(pattern.search(re.sub("(?<=[a-z])(?=[A-Z])", " ", title).lower()) for title in titles)


def without_gps_fix(longitude: Floats, latitude: Floats, used: Bools) -> Bools:
    """A mask of the used rows at exactly 0, 0, which a receiver reports when it has no fix.

    No row is marked if the site really lies around 0, 0.
    """
    zero = used & (longitude == 0) & (latitude == 0)
    placed = used & ~zero
    if zero.any() and placed.any() and np.median(np.hypot(longitude[placed], latitude[placed])) < 0.1:
        return np.zeros_like(zero)
    return zero


def to_metres(x: Floats, y: Floats, settings: PositionSettings, stack: StackedTables) -> tuple[Floats, Floats]:
    """The coordinates in metres. Those that look like degrees are refused, unless `positions.coordinates` is set."""
    across, up = ([table.titles[axis] for table in stack.tables] for axis in "xy")
    if settings.coordinates == "degrees":
        if _named(_LATITUDE, across) or _named(_LONGITUDE, up):
            raise stack.error("x", 0, "should be a longitude, and y a latitude. Swap them in positions.columns.")
        return _project(x, y, stack)
    by_name = _named(_LATITUDE, across + up) or _named(_LONGITUDE, across + up)
    by_name |= any(table.in_degrees for table in stack.tables)
    if settings.coordinates is None and (by_name or (settings.metres_per_unit is None and _look_like_degrees(x, y))):
        fix = 'Set positions.coordinates to "degrees" (x is longitude, y is latitude), or to "metres" if it is not.'
        raise stack.error("x", 0, f"looks like a longitude or latitude. {fix}")
    return (x, y) if settings.metres_per_unit is None else (x * settings.metres_per_unit, y * settings.metres_per_unit)


def _look_like_degrees(x: Floats, y: Floats) -> bool:
    """Whether positions seem to be degrees.

    They do if they are in range and have many decimals, and would as metres be a tiny site far from 0, 0.
    """
    sample = np.array([x[:: len(x) // 5000 + 1], y[:: len(y) // 5000 + 1]])
    if (placed := sample.any(axis=0)).mean() > 0.6:
        sample = sample[:, placed]  # receivers without a fix report 0, 0
    low, high = np.quantile(sample, [0.01, 0.99], axis=1)
    span, farthest = (high - low).max(), np.maximum(-low, high)
    in_range = farthest.max() <= 360 and farthest.min() <= 90
    fine = np.abs(sample - sample.round(2)).max() > 1e-9
    return bool(in_range and fine and span <= 3 and farthest.max() > 10 * span)


def _project(longitude: Floats, latitude: Floats, stack: StackedTables) -> tuple[Floats, Floats]:
    """Degrees as metres east and north, on the plane that touches the ellipsoid at the median position."""
    for role, values, most in (("x", longitude, 360), ("y", latitude, 90)):
        if (wrong := np.abs(values) > most).any():
            raise stack.error(
                role, int(wrong.argmax()), "is out of range for degrees. x is longitude and y is latitude."
            )
    middle = [np.radians(np.quantile(values, 0.5, method="lower")) for values in (longitude, latitude)]

    def from_axis(angle: Floats) -> tuple[Floats, Floats]:
        sine = np.sin(angle)
        normal = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
        return normal * np.cos(angle), normal * (1 - _ECCENTRICITY_SQUARED) * sine

    (outwards, upwards), (middle_outwards, middle_upwards) = from_axis(np.radians(latitude)), from_axis(middle[1])
    turn = np.radians(longitude) - middle[0]
    east = outwards * np.sin(turn)
    outwards, upwards = outwards * np.cos(turn) - middle_outwards, upwards - middle_upwards
    if (far := east**2 + outwards**2 + upwards**2 > _FARTHEST_M**2).any():
        problem = (
            f"is over {_FARTHEST_M / 1e3:.0f} km from the other rows. Remove stray rows, or split the log by site."
        )
        raise stack.error("x", int(far.argmax()), problem)
    return east, upwards * np.cos(middle[1]) - outwards * np.sin(middle[1])
