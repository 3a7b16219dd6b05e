"""`learned-mpc`: the planner `mpc` with a learned look-ahead, which is blended with the usual one."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from isac_gym.agents.stored import AGENT_FORMAT, V0_FORMAT, load_weights, save_weights
from isac_gym.baselines.provisioning.mpc import MpcPlanner
from isac_gym.entrants.naming import AGENT_FILE
from isac_gym.entrants.notices import note, report_training
from isac_gym.episodes.briefing import Briefing
from isac_gym.episodes.recorded_load import PAST_STEPS, RecordedLoad
from isac_gym.lookahead.forecast import Ahead
from isac_gym.lookahead.learned.blending import MOST_SCORED, SHARES, blend_losses
from isac_gym.lookahead.learned.inputs import Periods
from isac_gym.lookahead.learned.model import LearnedForecast
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError
from isac_gym.support.files import read_json, write_json

ALGORITHM = "learned-mpc"
SHIPPED = Path(__file__).parent / "shipped" / "provisioning" / ALGORITHM
_REVIEW_EVERY = 48
_COMPARED_WINDOWS, _MOST_DISAGREEMENT = 8, 0.05


class LearnedLookAhead:
    """A look-ahead for `MpcPlanner`: a weighted mean of the learned quantiles of the device density and the usual ones.

    The weight of the learned quantiles is the one that would lately have had the least pinball loss at this site. Only
    rows that the model was not fitted to count. The weight is reviewed at fixed clock times, so it depends on the
    briefing alone.

    Args:
        training: the "training" entry of the model's agent.json, which says what rows it was fitted to.
    """

    def __init__(self, model: LearnedForecast, training: Mapping[str, Any] | None = None) -> None:
        self.model, self.training = model, training
        self._last_fitted = _last_fitted_step(training or {})
        self._reviewed: tuple[Any, float] = (None, 0.0)
        self._said: set[str] = set()

    def __call__(self, briefing: Briefing) -> Ahead:
        load, usual = briefing.load, briefing.ahead
        if load is None:
            return self._fall_back(usual, "There is no load history to learn from")
        network = briefing.network
        exposure = load.density_per_unit * network.area_m2 * network.snapshots_per_window
        if not _follows_the_load(briefing, load, exposure):
            return self._fall_back(
                usual, "In some windows the scenario's drifts or noise move the devices off the load"
            )
        report_training(self.training)
        past, site = load.nearby(PAST_STEPS)
        (learned,) = self.model.quantiles(past, site, load.time, load.step)
        if not np.isfinite(learned).all():
            return self._fall_back(usual, "In some windows the site has had no load yet")
        share = self._share(past, site, load, exposure)
        density = share * learned * load.density_per_unit + (1 - share) * usual.device_density_per_m2
        # Where the usual look-ahead expects no device, it gives no targets per device either.
        targets = np.where(usual.targets_per_device > 0, usual.targets_per_device, _usual_targets(briefing))
        return Ahead(density, np.sort(targets))

    def share(self, load: RecordedLoad, exposure: float) -> float:
        """The learned quantiles' weight, from 0 to 1. A value times `exposure` is a count of device sightings."""
        return self._share(*load.nearby(PAST_STEPS), load, exposure)

    def _share(self, past: Floats, site: int, load: RecordedLoad, exposure: float) -> float:
        dated = isinstance(load.time, pd.Timestamp)
        now = load.time.tz_localize(None) if dated else load.time  # steps follow the wall clock
        since_review = round(now.value // load.step.value if dated else now / load.step) % _REVIEW_EVERY
        past = past[: max(len(past) - since_review, 0)][_REVIEW_EVERY - PAST_STEPS :]
        time = now - since_review * load.step
        key = (time, site, exposure, past[-MOST_SCORED:, site].tobytes())
        if self._reviewed[0] != key:
            self._reviewed = key, self._best_share(past, site, time, load.step, exposure)
        return self._reviewed[1]

    def _best_share(self, past: Floats, site: int, time: Any, step: Any, exposure: float) -> float:
        rows, last = min(MOST_SCORED, len(past) // 2), self._last_fitted
        comparable = last is not None and isinstance(last, pd.Timestamp) == isinstance(time, pd.Timestamp)
        # Score only the rows after the fitted ones. If the fitted rows end well after this review, no row is left out:
        # either this is other data, or the policy is a bound anyway.
        if comparable and (unseen := round((time - last) / step) - 1) > -_REVIEW_EVERY:
            rows = min(rows, max(unseen, 0))
        losses = blend_losses(self.model, past, site, time, step, exposure, rows)
        return 0.0 if losses is None else float(SHARES[losses.sum(axis=1).argmin()])

    def _fall_back(self, usual: Ahead, reason: str) -> Ahead:
        if reason not in self._said:
            self._said.add(reason)
            note(f"{reason}, so it planned from the usual look-ahead there, as mpc does.")
        return usual


def _last_fitted_step(training: Mapping[str, Any]) -> pd.Timestamp | float | None:
    """When the last row that the model was fitted to starts, by the wall clock. Release 0.1 held no rows out."""
    text = str(training.get("last_fitted_step", training.get("last_step")))
    with suppress(ValueError):
        return float(text) if np.isfinite(float(text)) else None
    time = pd.to_datetime(text, errors="coerce")
    return None if time is pd.NaT else time.tz_localize(None)


def _follows_the_load(briefing: Briefing, load: RecordedLoad, exposure: float) -> bool:
    """Whether the last windows' device sightings are what the recorded load stands for, within counting noise."""
    count = min(_COMPARED_WINDOWS, len(load.own), len(briefing.estimates))
    expected = load.own[len(load.own) - count :] * exposure
    seen = briefing.estimates[len(briefing.estimates) - count :, 0] * exposure / load.density_per_unit
    gaps = np.abs(seen - expected) - 4 * np.sqrt(expected + 1) - _MOST_DISAGREEMENT * expected
    return bool((gaps > 0).sum() < 2)


def _usual_targets(briefing: Briefing) -> float:
    return briefing.forecast.joint.targets_within(briefing.network.roi_radius_m)


class LearnedMpcPlanner(MpcPlanner):
    """`mpc` with a `LearnedLookAhead`. It loads a folder that `train --algo learned-mpc` wrote, or the shipped one."""

    aided = True

    def __init__(self, folder: Path = SHIPPED) -> None:
        described = read_json(folder / AGENT_FILE, AGENT_FORMAT)
        periods, training = described.get("periods"), described.get("training")
        if not isinstance(periods, list) or [type(p) is int and p > 0 for p in periods] != [True, True]:
            raise InputError(f"{folder / AGENT_FILE}: periods is {periods!r}, not two whole numbers. Train it again.")
        model = LearnedForecast(load_weights(folder), Periods(*periods))
        try:
            model.quantiles(np.ones((2, 1)), 0, pd.Timestamp(0), pd.Timedelta(days=1))
        except (KeyError, ValueError) as error:
            raise InputError(f"{folder} does not hold the layers of {ALGORITHM} ({error}). Train it again.") from None
        self.model = model
        super().__init__(look_ahead=LearnedLookAhead(model, training if isinstance(training, dict) else {}))


def holds_learned_mpc(folder: Path) -> bool:
    described = read_json(folder / AGENT_FILE, AGENT_FORMAT) if (folder / AGENT_FILE).is_file() else {}
    return described.get("algorithm") == ALGORITHM


def save_model(model: LearnedForecast, folder: Path, training: dict[str, Any]) -> None:
    save_weights(dict(model.weights), folder)
    description = {"format": V0_FORMAT, "task": "provisioning", "algorithm": ALGORITHM, "periods": model.periods}
    write_json(folder / AGENT_FILE, description | {"training": training})
