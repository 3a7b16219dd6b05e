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
from isac_gym.world.clock import CLOCK_NAMES, Calendar, day_and_week, has_clock

COVER_SCALE = 2.0
_LATER = 7  # windows after the coming one whose medians each get an entry; the rest share one
_SPREAD_AT = (0, 1, 3, 7)  # the windows, counted from the coming one, whose ranges are shown
_LAST = 3  # measured windows that each get an entry
_FLOOR = 0.1  # devices per cell, or targets per device; it keeps ratios tame through empty nights
_SMALLEST = 1e-9  # stands in for 0 in a logarithm
_ROUNDING = 1e-5  # of an entry near 0, which comes from float32 quantiles
_MATCHED_WINDOWS = 4  # whose censuses set the scale of a load history's values
_PRIOR_SIGHTINGS = 20.0  # added to those censuses and to what the load history expects, which steadies that scale
_LEAST_BAND_RATIO = 0.1  # of the bands that make the RoI safe to the needed ones; it bounds the entry `safe_radius`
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

_SITE_NAMES = [name for group in ("twin", "size", "needs", "rents", "prices") for name in _KNOWN[group].names]
_ENTRY: Any = namedtuple("_ENTRY", _SITE_NAMES)._make(map(OBSERVATION_NAMES.index, _SITE_NAMES))  # type: ignore[misc, attr-defined]
"""The index of each entry that describes the site, by its name."""

_CLUSTER_SIZE, _CLUSTER_SPREAD_M = 2, 3  # in a row of the twin's forecasts


class _Site(NamedTuple):
    """A scenario's constants beyond its `Coefficients`.

    Attributes:
        mean_targets: the training history's mean targets per device.
        places: cells × snapshots per window.
        worth: the worth of serving all demand, which is the penalty for serving none: w Z_ref.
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
    """Whether a batch could be this env's raw observations. Normalised ones fail, though their scale is much the same.

    Raw ones lie in the space, a wider radius holds no fewer targets, and the devices' ranges hold their medians.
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
    """How well what is held covers a need, from −2 to 2. It is 2 (x − 1)/(x + 1), where x is held ÷ needed."""
    return COVER_SCALE * (held - needed) / (held + needed)


@formula
def show_cover(net: Coefficients, needs: Floats, held: PlanRow, observation: Floats32) -> None:
    """Fill in the `cover` of each resource. These are the only entries that depend on the policy."""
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
    """An episode's needs and observations, with a row before each step and one after the last."""
    record, count = episode.load, episode.windows + 1
    load = record and (RecordedLoad.before(record, episode.windows), [record.start_of(step) for step in range(count)])
    unevenness = episode.tallies.unevenness
    censuses = episode.censuses.stretch(len(episode.censuses) - len(episode.tallies.table), len(episode.censuses))
    return _windows(episode.rules, episode.ahead, episode.trace.adaptive[-count:], censuses, unevenness, load)


def briefing_window(briefing: ProvisioningBriefing) -> Windows:
    """The needs and the observation before a briefing's window, as a single row."""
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
    """The needs and observations of some consecutive windows, one for each row of `ahead` and `forecasts`.

    `censuses`, `unevenness` and the load's past all end just before the last of the windows.
    """
    network = rules.network
    objective = rules.objective
    count = len(ahead)
    site = _Site(
        scales_of(rules).mean_load.targets_per_device,
        float(network.cells * network.snapshots_per_window),
        max(objective.shortfall_weight * objective.reference_consumption, _SMALLEST),
        float(rules.setup_windows),
    )
    first = max(len(censuses) - count + 1 - POOLED_WINDOWS, 0)
    shares = censuses.shares_within(network.roi_radius_m * _RINGS, first)
    measured = _Measured(censuses.table[first:], shares, unevenness_columns(unevenness)[first:])
    needs = np.empty((count, len(Needs._fields)))
    values = np.full((count, FIRST_HELD), np.nan)
    _fill(network.coefficients, site, ahead, forecasts, measured, needs, values)
    if load and has_clock(load[0].time):
        prior_density = _PRIOR_SIGHTINGS / (network.area_m2 * network.snapshots_per_window)
        _add_load(*load, prior_density, ahead, measured, values)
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
    """Fill in the coming window's median devices and targets, and the look-ahead relative to them."""
    for kind in range(len(_LOADS)):
        now = _load_ahead(net, site, ahead, kind, 0, MEDIAN)
        values[_AT.size + kind] = now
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
    """Fill in what the recent windows measured, from the row `last` back. Rows before the first count as the first."""
    for back in range(_LAST):
        census = measured.censuses[max(last - back, 0)]
        targets = census[_TARGETS] if census[_SIGHTINGS] else np.nan
        values[_AT.last + 2 * back] = (census[_DENSITY] * net.cell_area_m2 + _FLOOR) / values[_ENTRY.devices_per_cell]
        values[_AT.last + 2 * back + 1] = (targets + _FLOOR) / values[_ENTRY.targets_per_device]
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
def _fill_clusters(net: Coefficients, forecast: Floats, values: Floats) -> None:
    """Fill in the twin's forecast of the clusters, relative to the median targets and to the RoI."""
    values[_ENTRY.cluster_size] = (forecast[_CLUSTER_SIZE] + _FLOOR) / values[_ENTRY.targets_per_device]
    values[_ENTRY.cluster_spread] = forecast[_CLUSTER_SPREAD_M] / net.roi_radius_m


@formula
def _safe_share_of_roi(net: Coefficients, needs: Needs) -> float:
    """The radius that the needed bands keep safe, over the RoI's. By (10) it is the fourth root of a ratio of bands."""
    comm_probability = 1 / (1 + needs.sensing_odds)
    for_whole_roi = formulas.bands_needed(net, net.roi_radius_m, needs.density_per_m2, comm_probability)
    return max(for_whole_roi / needs.device_bands, _LEAST_BAND_RATIO) ** -0.25  # type: ignore[no-any-return]


@formula
def _fill_needs(net: Coefficients, needs: Needs, values: Floats) -> None:
    """Fill in the needs, which tell the agent what the units of its action amount to."""
    targets_per_cell = values[_ENTRY.devices_per_cell] * values[_ENTRY.targets_per_device]
    values[_ENTRY.sensing_odds] = needs.sensing_odds
    values[_ENTRY.device_bands] = needs.device_bands
    values[_ENTRY.ap_bands] = needs.ap_capacity * net.tracking_rate
    values[_ENTRY.safe_radius] = _safe_share_of_roi(net, needs)
    values[_ENTRY.ap_share] = needs.ap_capacity / targets_per_cell


@formula
def _fill_prices(net: Coefficients, site: _Site, needs: Needs, values: Floats) -> None:
    """Fill in each need's rent over the worth of service, the bands' share of an AP's rent, and 1 + κ."""
    ap_rent_per_target = formulas.ap_rent_per_target(net)
    values[_ENTRY.rent_of_subcarriers] = needs.subcarriers * net.subcarrier_cost / site.worth
    values[_ENTRY.rent_of_device_bands] = needs.device_bands * net.device_band_cost / site.worth
    values[_ENTRY.rent_of_ap_capacity] = needs.ap_capacity * ap_rent_per_target / site.worth
    values[_ENTRY.ap_band_price] = net.ap_band_cost * net.tracking_rate / ap_rent_per_target
    values[_ENTRY.setup_windows_plus_1] = 1 + site.setup_windows


@formula
def _fill_site(net: Coefficients, site: _Site, needs: Needs, forecast: Floats, values: Floats) -> None:
    """Fill in the entries that say what kind of site this is. `_fill_ahead` must have given its devices and targets."""
    values[_ENTRY.places_per_window] = site.places
    _fill_clusters(net, forecast, values)
    _fill_needs(net, needs, values)
    _fill_prices(net, site, needs, values)


@lean_kernel
def _fill(
    net: Coefficients, site: _Site, ahead: Floats, forecasts: Floats, measured: _Measured, needs: Floats, values: Floats
) -> None:
    """Fill in each window's needs, and the quantities behind the entries that every scenario has."""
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
    """Fill in the clock, and what the load history adds to the look-ahead. `times` are the windows' starts."""
    calendar = Calendar.to_the_second(times)
    values[:, _AT.clock : _AT.guesses] = np.hstack([calendar.clock_entries(), calendar.falls_on(list(_DATES.values()))])

    day, week = day_and_week(load.time, load.step)
    past, site = load.nearby(load_entries.rows_read(day, week) + len(times) - 1)
    entries, floors = load_entries.load_entries(past, site, len(times), day, week)
    values[:, _AT.guesses : _AT.known] = np.exp(entries)
    own_and_others = entries[:, [0, -1]]  # the first entry needs this site's last residual, and the last the others'
    values[:, _AT.known :] = own_and_others > -np.inf

    recorded = np.ascontiguousarray(past[:, site])
    _divide_guesses(recorded, float(load.density_per_unit), prior_density, floors, ahead, measured.censuses, values)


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


@lean_kernel
def _show(values: Floats, observations: Floats32) -> None:
    """Scale the quantities. One that is NaN is unknown, and its entry stays 0."""
    for window in range(len(values)):
        for place, value in enumerate(values[window]):
            if _GAINS[place] and not math.isnan(value):
                value = math.asinh(_GAINS[place] * math.log(max(value / _USUALS[place], _SMALLEST)))
            observations[window, place] = 0 if math.isnan(value) else min(value, BOUND)
