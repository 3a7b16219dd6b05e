"""The paper's claim on real drift: does its twin flag each event, and does updating beat the frozen models?"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from isac_gym.entrants.naming import make_policy
from isac_gym.entrants.playing import collect_plans
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.reports import tables
from isac_gym.scenarios.loading import REAL_SCENARIOS, load_scenario
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.parallel import local_executor
from isac_gym.tasks.planning import TASK
from isac_gym.world.base import WorldId

FROZEN, UPDATED = "joint", "dt"
_WEEK = 168


def measure_episode(scenario: Scenario, forecaster: str, seed: int) -> dict[str, Any]:
    """One site's flags, and both policies' means from the event on, or throughout if the scenario has none."""
    builder = EpisodeBuilder(scenario, forecaster, quiet=True)
    (episode,) = TASK.prepare_episodes(builder, [EpisodeCache().episode(builder, WorldId("evaluation", seed))])
    flagged, start = episode.flags[:-1].max(axis=1), episode.drifts[0] - 1 if episode.drifts else 0
    raised = np.flatnonzero((flagged & ~np.append(False, flagged[:-1]))[start:])
    weeks = flagged[: len(flagged) // _WEEK * _WEEK].reshape(-1, _WEEK).max(axis=1)
    found = {
        "scenario": scenario.name,
        "twin": "guarded" if builder.guarded else "the paper's",
        "hours_to_flag": float(raised[0]) if len(raised) and episode.drifts else np.nan,
        "flagged_before": flagged[:start].mean() if start else np.nan,
        "flagged": flagged[start:].mean(),
        "weeks_flagged": weeks.mean() if len(weeks) else np.nan,
        "has_event": bool(episode.drifts),
    }
    for policy in (FROZEN, UPDATED):
        scores = TASK.score(episode, collect_plans(make_policy(policy), episode, episode.windows).plans)
        found |= {f"{policy}_{name}": scores[name][start:].mean() for name in ("reward", "satisfaction")}
    return found


def summarise(episodes: pd.DataFrame) -> list[dict[str, Any]]:
    """A row for each twin and scenario. The gain's interval is Student's, over sites."""
    rows = []
    for (twin, scenario), own in episodes.groupby(["twin", "scenario"], sort=False):
        gain, event = own[f"{UPDATED}_reward"] - own[f"{FROZEN}_reward"], own["has_event"].all()
        figures = {
            "sites_flagged": own["hours_to_flag"].count() if event else np.nan,
            "median_hours_to_flag": own["hours_to_flag"].dropna().median(),
            **(100 * own[["flagged_before", "flagged", "weeks_flagged"]].mean()),
            **own[[f"{FROZEN}_satisfaction", f"{UPDATED}_satisfaction"]].mean(),
            "gain": gain.mean(),
            "gain_margin": stdtrit(len(gain) - 1, 0.975) * gain.sem(),
        }
        known = {key: None if np.isnan(value) else float(value) for key, value in figures.items()}
        rows.append({"twin": twin, "scenario": scenario, "sites": len(own), **known})
    return rows


def real_drift_claims(forecaster: str, jobs: int, progress: Callable[[int, int], None]) -> list[dict[str, Any]]:
    """`summarise` over every usable site of the real scenarios, with the paper's twin and with our guarded one."""
    work = []
    for guard in (False, True):
        scenarios = [load_scenario(name).replace(twin={"guard": guard}) for name in REAL_SCENARIOS]
        sites = [len(EpisodeBuilder(each, forecaster, quiet=True).world.sites_in("evaluation")) for each in scenarios]
        work += [(each, seed) for each, count in zip(scenarios, sites, strict=True) for seed in range(count)]
    with local_executor(jobs) as executor:
        episodes, (named, seeds) = [], zip(*work, strict=True)
        for found in (map if jobs == 1 else executor.map)(measure_episode, named, [forecaster] * len(work), seeds):
            episodes.append(found)
            progress(len(episodes), len(work))
    return summarise(pd.DataFrame(episodes))


def real_drift_table(rows: list[dict[str, Any]]) -> tables.Table:
    numbers = (
        ("sites", "sites", 0),
        ("that flag it", "sites_flagged", 0),
        ("median hours", "median_hours_to_flag", 0),
        ("% of windows flagged before", "flagged_before", 1),
        ("from then on", "flagged", 1),
        ("% of weeks", "weeks_flagged", 0),
        ("frozen satisfaction", f"{FROZEN}_satisfaction", 3),
        ("dt's", f"{UPDATED}_satisfaction", 3),
        ("dt's gain in reward", "gain", 3),
        ("±", "gain_margin", 3),
    )
    columns: list[tables.Column] = [("scenario, twin", lambda row: tables.Cell(f"{row['scenario']}, {row['twin']}"))]
    columns += [(header, tables.number(key, digits)) for header, key, digits in numbers]
    note = "Counts by Heart of the City Auckland, CC BY 4.0. People stand in for devices, and targets are synthetic."
    return tables.tabulate("The twin on real drift", columns, rows, [note])
