"""Provisioning-v1's observation, which is free of units. `ProvisioningV1Env` specifies it.

One function works it out, for a whole episode or for one briefing. Stored agents depend on it exactly as it is.
"""

import math
from collections import namedtuple
from collections.abc import Sequence
from itertools import accumulate, islice
from typing import Any, Literal, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from isac_gym.episodes.clock import CLOCK_NAMES, clock_entries, day_and_week, has_clock
from isac_gym.episodes.recorded_load import RecordedLoad
from isac_gym.episodes.rules import Rules
from isac_gym.lookahead.forecast import HIGH, HORIZON, LOW, MEDIAN
from isac_gym.network import formulas
from isac_gym.network.census import COLUMNS, Censuses
from isac_gym.network.parameters import Coefficients
from isac_gym.network.plan import PLAN_FIELDS, PlanRow
from isac_gym.network.tallies import RINGS, Unevenness
from isac_gym.support.arrays import Bools, Floats, Floats32
from isac_gym.support.compiled import formula, lean_kernel
from isac_gym.support.errors import InputError
from isac_gym.tasks.planning.observations import BOUND
from isac_gym.tasks.provisioning.episode import ProvisioningBriefing, ProvisioningEpisode, scales_of
from isac_gym.tasks.provisioning.observations import POOLED_WINDOWS, UNEVENNESS_NAMES, unevenness_columns
from isac_gym.tasks.provisioning.v1 import load_entries
from isac_gym.tasks.provisioning.v1.actions import BANDS, CAPACITY, SUBCARRIERS, Needs, needs_of, targets_or_mean
from isac_gym.world.load_record import nearby_sites

COVER_SCALE = 2.0
_LATER, _SPREAD_AT, _LAST = 7, (0, 1, 3, 7), 3
_FLOOR = 0.1  # devices per cell, or targets per device; it keeps ratios tame through empty nights
_SMALLEST = 1e-9  # stands in for 0 in a logarithm
_ROUNDING = 1e-5  # of an entry near 0, which comes from float32 quantiles
_MATCHED_WINDOWS, _PRIOR_SIGHTINGS = 4, 20.0
_DATES = {"christmas": (12, 25), "new_years_eve": (12, 31), "new_years_day": (1, 1)}
_RINGS = np.arange(1, RINGS) / RINGS
_DENSITY, _TARGETS, _SIGHTINGS, _TARGETS_SEEN = map(
    COLUMNS.index, ("device_density_per_m2", "targets_per_device", "device_sightings", "targets_in_roi")
)
_RESOURCES = ("subcarriers", "device_bands", "ap_capacity")


class _Entries(NamedTuple):
    """Entries that are shown alike: a quantity x as asinh(gain × log(x ÷ usual)). Without a gain, x is as it is."""

    names: Sequence[str]
    gain: float = 0.0
    usual: float | Sequence[float] = 1.0


_LOADS = ("devices", "targets")
_KNOWN = {
    "later": _Entries([f"{load}_ahead_{step + 2}" for load in _LOADS for step in range(_LATER)], 2),
    "far": _Entries([f"{load}_ahead_9_to_12" for load in _LOADS], 2),
    "spread": _Entries([f"{x}_{end}_{step + 1}" for x in _LOADS for step in _SPREAD_AT for end in ("low", "high")], 2),
    "last": _Entries([f"{load}_{back + 1}_back" for back in range(_LAST) for load in _LOADS], 2),
    "twin": _Entries(["cluster_size", "cluster_spread"], 0.5, [1, 0.5]),
    "shares": _Entries([f"share_within_{ring}_of_{RINGS}" for ring in range(1, RINGS)]),
    "unevenness": _Entries(UNEVENNESS_NAMES, 1),
    "size": _Entries(["devices_per_cell", "targets_per_device", "places_per_window"], 1, [10, 5.5, 150]),
    "needs": _Entries(["sensing_odds", "device_bands", "ap_bands", "safe_radius", "ap_share"], 1, [0.6, 4, 3, 0.5, 1]),
    "rents": _Entries([f"rent_of_{resource}" for resource in _RESOURCES], 1, [0.035, 0.01, 0.07]),
    "prices": _Entries(["ap_band_price", "setup_windows_plus_1"], 1, [1 / 3, 3]),
    "clock": _Entries([*CLOCK_NAMES, *_DATES]),
    "guesses": _Entries(load_entries.GUESS_NAMES, 4),
    "load": _Entries([*load_entries.OWN_NAMES, *load_entries.OTHERS_NAMES], 4),
    "known": _Entries(["own_load_known", "others_load_known"]),
}
_HELD_NAMES = tuple(f"held_{resource}" for resource in PLAN_FIELDS[2:])
OBSERVATION_NAMES = (*(name for entries in _KNOWN.values() for name in entries.names), *_HELD_NAMES)
FIRST_HELD = len(OBSERVATION_NAMES) - len(_HELD_NAMES)
_GAINS, _USUALS = (
    np.concatenate([np.broadcast_to(entries[field], len(entries.names)) for entries in _KNOWN.values()])
    for field in (1, 2)
)
_IS_RATIO = _GAINS > 0
_STARTS = accumulate((len(entries.names) for entries in _KNOWN.values()), initial=0)
_AT: Any = namedtuple("_AT", list(_KNOWN))._make(islice(_STARTS, len(_KNOWN)))  # type: ignore[misc, attr-defined]
"""The index of each group's first entry."""


class _Site(NamedTuple):
    """A scenario's constants beyond its `Coefficients`.

    Attributes:
        places: cells × snapshots.
        worth: what serving nobody would cost, w Z_ref.
    """

    mean_targets: float
    places: float
    worth: float
    setup_windows: float


class _Measured(NamedTuple):
    """A row for each recent window: its census, its shares of targets within `_RINGS`, and its unevenness."""

    censuses: Floats
    shares: Floats
    unevenness: Floats


class Windows(NamedTuple):
    """What is known before each of some consecutive windows, a row for each.

    Attributes:
        needs: the fields of `Needs`.
        observations: with nothing yet in the entries for what is held.
    """

    needs: Floats
    observations: Floats32


def observation_space() -> "Box[np.float32]":
    high = np.append(np.where(_IS_RATIO, BOUND, 1), [COVER_SCALE] * len(_HELD_NAMES)).astype(np.float32)
    never_negative = np.isin(OBSERVATION_NAMES, [*_KNOWN["shares"].names, *_KNOWN["known"].names])
    return Box(np.where(never_negative, 0, -high), high)


def are_possible(observations: Floats32) -> bool:
    """Whether a batch has what all observations have, and normalised ones lose although their scale is much the same.

    They lie in the space, a wider radius holds no fewer targets, and the devices' ranges hold their medians.
    """
    space = observation_space()
    shares = observations[:, _AT.shares : _AT.unevenness]
    ends = observations[:, _AT.spread : _AT.spread + 2 * len(_SPREAD_AT)]
    in_space = (space.low <= observations).all() and (observations <= space.high).all()
    hold_medians = (ends[:, 0::2] <= _ROUNDING).all() and (ends[:, 1::2] >= -_ROUNDING).all()
    return bool(in_space and hold_medians and (np.diff(shares) >= 0).all())


def at_other_weight(observations: Floats32, weight: Any, other_weight: Any) -> Floats32:
    """A batch of observations as they would be under another w. Each weight is a number, or has one for each row.

    Only the three rents are divided by w.
    """
    change = np.log(np.maximum(weight, _SMALLEST) / other_weight).reshape(-1, 1)
    rents, shown = slice(_AT.rents, _AT.prices), observations.copy()
    shown[:, rents] = np.arcsinh(np.sinh(observations[:, rents]) + _GAINS[rents] * change)
    return shown


def entries_from(source: Literal["clock", "own", "others"]) -> Bools:
    """Which entries come from a load history's clock, from this site's past in it, or from the other sites'."""
    own_known, others_known = _KNOWN["known"].names
    names = {
        "clock": _KNOWN["clock"].names,
        "own": [*load_entries.GUESS_NAMES, *load_entries.OWN_NAMES, own_known],
        "others": [*load_entries.OTHERS_NAMES, others_known],
    }
    return np.isin(OBSERVATION_NAMES, names[source])


@formula
def cover(held: float, needed: float) -> float:
    """2 (x − 1)/(x + 1), where x is what is held over what is needed."""
    return COVER_SCALE * (held - needed) / (held + needed)


@formula
def show_cover(net: Coefficients, needs: Floats, held: PlanRow, observation: Floats32) -> None:
    """Fill in the entries that depend on the policy."""
    ap_bands, cpu_hz = formulas.ap_resources(net, needs[CAPACITY])
    for place, needed in enumerate((needs[SUBCARRIERS], needs[BANDS], ap_bands, cpu_hz)):
        observation[FIRST_HELD + place] = cover(held[2 + place], needed)


def to_physical(observation: Any) -> dict[str, float]:
    """The quantity behind each entry."""
    values = np.array(observation, dtype=np.float64)
    if values.shape != (len(OBSERVATION_NAMES),):
        raise InputError(f"An observation has shape ({len(OBSERVATION_NAMES)},), not {values.shape}.")
    known, held = np.split(values, [FIRST_HELD])
    known[_IS_RATIO] = _USUALS[_IS_RATIO] * np.exp(np.sinh(known[_IS_RATIO]) / _GAINS[_IS_RATIO])
    covers = (COVER_SCALE + held) / np.maximum(COVER_SCALE - held, _SMALLEST)
    return dict(zip(OBSERVATION_NAMES, [*known.tolist(), *covers.tolist()], strict=True))


def episode_windows(episode: ProvisioningEpisode) -> Windows:
    """A row before each step, and one after the last."""
    record, count = episode.load, episode.windows + 1
    load = record and (RecordedLoad.before(record, episode.windows), [record.start_of(step) for step in range(count)])
    unevenness = episode.tallies.unevenness
    censuses = episode.censuses.stretch(len(episode.censuses) - len(episode.tallies.table), len(episode.censuses))
    return _windows(episode.rules, episode.ahead, episode.trace.adaptive[-count:], censuses, unevenness, load)


def briefing_window(briefing: ProvisioningBriefing) -> Windows:
    """The one row before a briefing's window."""
    load, ahead = (briefing.load, [briefing.load.time]) if briefing.load else None, np.array([briefing.ahead])
    return _windows(briefing.rules, ahead, np.array([briefing.forecast]), briefing.recent, briefing.unevenness, load)


def _windows(
    rules: Rules,
    ahead: Floats,
    forecasts: Floats,
    censuses: Censuses,
    unevenness: Unevenness,
    load: tuple[RecordedLoad, list[Any]] | None,
) -> Windows:
    """`censuses`, `unevenness` and the load's past all end just before the last of the windows."""
    network, count, objective = rules.network, len(ahead), rules.objective
    site = _Site(
        scales_of(rules).mean_load.targets_per_device,
        float(network.cells * network.snapshots_per_window),
        max(objective.shortfall_weight * objective.reference_consumption, _SMALLEST),
        float(rules.setup_windows),
    )
    first = max(len(censuses) - count + 1 - POOLED_WINDOWS, 0)
    shares = censuses.shares_within(network.roi_radius_m * _RINGS, first)
    measured = _Measured(censuses.table[first:], shares, unevenness_columns(unevenness)[first:])
    needs, values = np.empty((count, len(Needs._fields))), np.full((count, FIRST_HELD), np.nan)
    _fill(network.coefficients, site, ahead, forecasts, measured, needs, values)
    if load and has_clock(load[0].time):
        _add_load(*load, _PRIOR_SIGHTINGS / (network.area_m2 * network.snapshots_per_window), ahead, measured, values)
    observations = np.zeros((count, len(OBSERVATION_NAMES)), np.float32)
    _show(values, observations)
    return Windows(needs, observations)


@formula
def _load_ahead(net: Coefficients, site: _Site, ahead: Floats, kind: int, step: int, level: int) -> float:
    """Devices per cell (kind 0) or targets per device (1) in a row of `Episode.ahead`, plus the floor."""
    value = ahead[kind, step, level]
    return (targets_or_mean(value, site.mean_targets) if kind else value * net.cell_area_m2) + _FLOOR  # type: ignore[no-any-return]


@formula
def _fill_ahead(net: Coefficients, site: _Site, ahead: Floats, values: Floats) -> None:
    for kind in range(len(_LOADS)):
        now = values[_AT.size + kind] = _load_ahead(net, site, ahead, kind, 0, MEDIAN)
        values[_AT.far + kind] = 0
        for step in range(1, HORIZON):
            ratio = _load_ahead(net, site, ahead, kind, step, MEDIAN) / now
            if step <= _LATER:
                values[_AT.later + _LATER * kind + step - 1] = ratio
            else:
                values[_AT.far + kind] += ratio / (HORIZON - 1 - _LATER)
        for index, step in enumerate(_SPREAD_AT):
            place = _AT.spread + 2 * (len(_SPREAD_AT) * kind + index)
            median = _load_ahead(net, site, ahead, kind, step, MEDIAN)
            values[place] = _load_ahead(net, site, ahead, kind, step, LOW) / median
            values[place + 1] = _load_ahead(net, site, ahead, kind, step, HIGH) / median


@formula
def _fill_measured(net: Coefficients, measured: _Measured, last: int, values: Floats) -> None:
    """From the row `last` back. Rows before the first count as the first."""
    for back in range(_LAST):
        census = measured.censuses[max(last - back, 0)]
        targets = census[_TARGETS] if census[_SIGHTINGS] else np.nan
        values[_AT.last + 2 * back] = (census[_DENSITY] * net.cell_area_m2 + _FLOOR) / values[_AT.size]
        values[_AT.last + 2 * back + 1] = (targets + _FLOOR) / values[_AT.size + 1]
    for ring in range(RINGS - 1):
        within, seen = _RINGS[ring] ** 2, 1.0  # one more target, evenly spread
        for back in range(POOLED_WINDOWS):
            weight = measured.censuses[max(last - back, 0), _TARGETS_SEEN] / (1 << back)
            within, seen = within + weight * measured.shares[max(last - back, 0), ring], seen + weight
        values[_AT.shares + ring] = within / seen
    for kind in range(len(UNEVENNESS_NAMES)):
        values[_AT.unevenness + kind] = _FLOOR
        for back in range(POOLED_WINDOWS):
            values[_AT.unevenness + kind] += measured.unevenness[max(last - back, 0), kind] / POOLED_WINDOWS


@formula
def _fill_site(net: Coefficients, site: _Site, needs: Needs, forecast: Floats, values: Floats) -> None:
    """The twin's spatial parameters, and what the needs amount to."""
    devices, targets, per_target = values[_AT.size], values[_AT.size + 1], formulas.ap_rent_per_target(net)
    for_whole_roi = formulas.bands_needed(net, net.roi_radius_m, needs.density_per_m2, 1 / (1 + needs.sensing_odds))
    values[_AT.twin], values[_AT.twin + 1] = (forecast[2] + _FLOOR) / targets, forecast[3] / net.roi_radius_m
    values[_AT.size + 2] = site.places
    values[_AT.needs], values[_AT.needs + 1] = needs.sensing_odds, needs.device_bands
    values[_AT.needs + 2] = needs.ap_capacity * net.tracking_rate
    values[_AT.needs + 3] = max(for_whole_roi / needs.device_bands, _FLOOR) ** -0.25
    values[_AT.needs + 4] = needs.ap_capacity / (devices * targets)
    values[_AT.rents] = needs.subcarriers * net.subcarrier_cost / site.worth
    values[_AT.rents + 1] = needs.device_bands * net.device_band_cost / site.worth
    values[_AT.rents + 2] = needs.ap_capacity * per_target / site.worth
    values[_AT.prices] = net.ap_band_cost * net.tracking_rate / per_target
    values[_AT.prices + 1] = 1 + site.setup_windows


@lean_kernel
def _fill(
    net: Coefficients, site: _Site, ahead: Floats, forecasts: Floats, measured: _Measured, needs: Floats, values: Floats
) -> None:
    """Each window's needs, and the quantities behind the entries that every scenario has."""
    for window in range(len(ahead)):
        needed = needs_of(net, ahead[window], site.mean_targets)
        for place, need in enumerate(needed):
            needs[window, place] = need
        _fill_ahead(net, site, ahead[window], values[window])
        _fill_measured(net, measured, len(measured.censuses) - len(ahead) + window, values[window])
        _fill_site(net, site, needed, forecasts[window], values[window])


def _add_load(
    load: RecordedLoad, times: list[Any], prior_density: float, ahead: Floats, measured: _Measured, values: Floats
) -> None:
    """The clock, and what the load history adds to the look-ahead."""
    (day, week), site = day_and_week(load), load.sites.index(load.site)
    columns = nearby_sites(site, len(load.sites))
    past, site = load.rows(load_entries.rows_read(day, week) + len(times) - 1, columns), site - columns.start
    entries, floors = load_entries.load_entries(past, site, len(times), day, week)
    values[:, _AT.clock : _AT.guesses] = [_clock(time) for time in times]
    values[:, _AT.guesses : _AT.known], values[:, _AT.known :] = np.exp(entries), entries[:, [0, -1]] > -np.inf
    recorded, unit = np.ascontiguousarray(past[:, site]), float(load.density_per_unit)
    _divide_guesses(recorded, unit, prior_density, floors, ahead, measured.censuses, values)


@lean_kernel
def _divide_guesses(
    recorded: Floats, unit: float, prior: float, floors: Floats, ahead: Floats, censuses: Floats, values: Floats
) -> None:
    """Divide the seasonal guesses by the look-ahead's medians, in the file's units.

    A scenario's drifts and noise move the devices off the file's load, so the last censuses set the file's scale.
    """
    for window in range(len(ahead)):
        counted, expected, later = prior, prior, len(ahead) - 1 - window
        for back in range(later + 1, min(later + _MATCHED_WINDOWS, len(recorded)) + 1):
            if recorded[-back] >= 0:
                counted += censuses[max(len(censuses) - back, 0), _DENSITY]
                expected += recorded[-back] * unit
        scale = max(unit * counted / expected, _SMALLEST**2)
        for index, step in enumerate(load_entries.GUESSED_STEPS):
            values[window, _AT.guesses + index] /= ahead[window, 0, step, MEDIAN] / scale + floors[window]


def _clock(time: Any) -> list[float]:
    today = time.month, time.day
    return [*clock_entries(time), *(today == date for date in _DATES.values())]


@lean_kernel
def _show(values: Floats, observations: Floats32) -> None:
    """Scale the quantities. One that is NaN is unknown, and its entry stays 0."""
    for window in range(len(values)):
        for place, value in enumerate(values[window]):
            if _GAINS[place] and not math.isnan(value):
                value = math.asinh(_GAINS[place] * math.log(max(value / _USUALS[place], _SMALLEST)))
            observations[window, place] = 0 if math.isnan(value) else min(value, BOUND)
