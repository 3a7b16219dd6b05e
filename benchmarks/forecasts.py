"""The twin's forecasts on evaluation seeds: the guard, the look-ahead, and what they cost.

Set ISAC_GYM_DATA to the folder with the three recordings to include them.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
from common import median_seconds, print_table, recordings, verdict

import isac_gym
from isac_gym import Scenario, load_scenario
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.episodes.episode import Episode
from isac_gym.jobs.forecasts import forecast_errors
from isac_gym.lookahead.forecast import HIGH, LEVELS, LOW, MEDIAN
from isac_gym.world.base import WorldId

SEEDS, WINDOWS_AHEAD, DENSITY = 5, 8, "device_density_per_m2"
DAY_WINDOWS = {"nyc-taxi": 48, "bike-hour": 24, "weekly": 24, "events": 24}  # for the rivals only


def episodes_of(scenario: Scenario) -> list[Episode]:
    builder = EpisodeBuilder(scenario, quiet=True)
    seeds = range(1 if builder.world.single_episode else SEEDS)
    return [EpisodeCache().episode(builder, WorldId("evaluation", seed)) for seed in seeds]


def next_window_errors(scenario: Scenario) -> dict[str, float]:
    errors = [forecast_errors(episode, DENSITY)["next_window"] for episode in episodes_of(scenario)]
    return {name: float(np.mean([error[name] for error in errors])) for name in errors[0]}


def unguarded(scenario: Scenario) -> Scenario:
    return scenario.replace(twin={"guard": False})


def guard_row(scenario: Scenario) -> Sequence[object]:
    errors, before = next_window_errors(scenario), next_window_errors(unguarded(scenario))
    ratio, most = errors["adaptive"] / min(errors["frozen"], errors["last_value"]), 1.1 if scenario.positions else 1.05
    figures = (before["adaptive"], before["frozen"], errors["adaptive"], errors["frozen"], errors["last_value"])
    return (
        scenario.name,
        *(f"{figure:.3f}" for figure in figures),
        f"{ratio:.2f}",
        f"≤ {most}: {verdict(ratio <= most)}",
    )


def regret_row(scenario: Scenario) -> Sequence[object]:
    before, after = (isac_gym.evaluate("dt", s, seeds=SEEDS).rows[0]["regret"] for s in (unguarded(scenario), scenario))
    fall = 1 - after / before
    return scenario.name, f"{before:.3f}", f"{after:.3f}", f"{fall:.0%}", f"≥ 30%: {verdict(fall >= 0.3)}"


def outcomes_ahead(episodes: list[Episode], lags: Sequence[int] = ()) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Quantiles of λ and its outcomes by window and horizon; and the last value, then those `lags` earlier."""
    quantiles, outcomes, rivals = [], [], []
    for episode in episodes:
        density = np.concatenate([episode.earlier, episode.censuses.column(DENSITY)])
        steps = np.arange(episode.windows - WINDOWS_AHEAD + 1)
        index = len(density) - episode.windows + steps[:, None] + np.arange(WINDOWS_AHEAD)
        quantiles.append(episode.ahead[steps, 0, :WINDOWS_AHEAD])
        outcomes.append(density[index])
        rivals.append([density[index - lag] for lag in (1 + np.arange(WINDOWS_AHEAD), *lags)])
    return np.concatenate(quantiles), np.concatenate(outcomes), np.concatenate(rivals, axis=1)


def ahead_rows(scenario: Scenario) -> list[Sequence[object]]:
    day, rows = DAY_WINDOWS[scenario.name], []
    quantiles, outcomes, rivals = outcomes_ahead(episodes_of(scenario), (day, 7 * day))
    errors = np.abs(np.concatenate([quantiles[None, ..., MEDIAN], rivals]) - outcomes) / outcomes.mean()
    held = (quantiles[..., LOW] <= outcomes) & (outcomes <= quantiles[..., HIGH])
    for label, steps in ((f"1 to {WINDOWS_AHEAD}", slice(None)), (WINDOWS_AHEAD, slice(-1, None))):
        ours, *theirs = np.nanmean(errors[..., steps], axis=(1, 2))  # a rival has no value where a row was absent
        share = held[:, steps].mean()
        met = ours < min(theirs) and 0.85 <= share <= 0.95
        rows.append(
            (scenario.name, label, *(f"{error:.3f}" for error in (ours, *theirs)), f"{share:.1%}", verdict(met))
        )
    return rows


def calibration_row(scenario: Scenario) -> Sequence[object]:
    quantiles, outcomes, _ = outcomes_ahead(episodes_of(scenario))
    return scenario.name, *(f"{share:.1%}" for share in (outcomes[:, :3, None] <= quantiles[:, :3]).mean(axis=(0, 1)))


def paper_rows() -> list[Sequence[object]]:
    builder, world_id = EpisodeBuilder("paper"), WorldId("evaluation", 0)
    episode, errors, floors = builder.episode(world_id), [], []
    for played in episodes_of(builder.scenario):
        measured, true = played.played.column(DENSITY), builder.world.schedule(played.world_id)[0][played.history :]
        errors.append(np.abs(played.ahead[:-1, 0, 0, MEDIAN] - measured).mean())
        floors.append(np.abs(true - measured).mean())

    def read_every_briefing() -> None:
        fresh = dataclasses.replace(episode)
        for step in range(fresh.windows):
            _ = fresh.briefing(step).ahead

    seconds = median_seconds(
        {
            "a fresh episode": lambda: builder.episode(world_id),
            "its look-ahead": lambda: dataclasses.replace(episode).ahead,
            "400 briefings, each asked to look ahead": read_every_briefing,
        }
    )
    floor = ("the look-ahead's error ÷ the true mean's", f"{np.mean(errors) / np.mean(floors):.2f}")
    return [floor, *((name, f"{1000 * taken:.0f} ms") for name, taken in seconds.items())]


def main() -> None:
    recorded = recordings()
    loads = [*recorded, load_scenario("weekly"), load_scenario("events")]
    cyclic = [scenario for scenario in loads if scenario.name in DAY_WINDOWS]
    print("Mean absolute error in the coming window's λ, over its mean")
    headers = ("adaptive, no guard", "frozen, no guard", "adaptive", "frozen", "last value", "adaptive ÷ the better")
    print_table(("load", *headers, "target"), [guard_row(scenario) for scenario in loads])
    print("`dt`'s regret")
    print_table(("recording", "no guard", "guard", "fall", "target"), [regret_row(scenario) for scenario in recorded])
    print("The look-ahead's mean absolute error in λ, over its mean")
    headers = ("look-ahead", "last value", "a day ago", "a week ago", "in the 90% range", "target")
    print_table(("load", "windows ahead", *headers), [row for scenario in cyclic for row in ahead_rows(scenario)])
    print("Outcomes at or under each quantile of λ, 1 to 3 windows ahead")
    others = [load_scenario(name) for name in ("varied", "paper", "surge")]
    print_table(("load", *(f"{level:.0%}" for level in LEVELS)), [calibration_row(s) for s in (*loads, *others)])
    print_table(("on `paper`", "figure"), paper_rows())


if __name__ == "__main__":
    main()
