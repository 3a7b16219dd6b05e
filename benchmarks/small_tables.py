"""learned-mpc when it has little to learn from: its regret beside mpc's, and how much its 90% range holds.

    python benchmarks/small_tables.py [FOLDER]

Each table is a few weeks of one to three sites. The forecast is trained on it, and plays the following week. Auckland's
come from its training years. FOLDER keeps the trained forecasts for the next run.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
from common import print_table, recordings
from scipy.signal import lfilter

import isac_gym
from isac_gym.agents import train

WINDOWS = 168


def small_table(name: str, values: np.ndarray, first: pd.Timestamp, step: pd.Timedelta) -> isac_gym.Scenario:
    """All rows but the last `WINDOWS` are for training."""
    times = pd.date_range(first, periods=len(values), freq=step)
    frame = pd.DataFrame(values).add_prefix("site ").assign(time=times)
    demand = {"file": frame, "value": "*", "sites": True, "totals": "keep", "train_until": str(times[-WINDOWS - 1])}
    return isac_gym.Scenario(name=name, demand=demand, world={"windows": WINDOWS, "history_windows": 168, "swing": 0})


def piece(name: str, source: isac_gym.Scenario, start: int, steps: int, sites: slice) -> isac_gym.Scenario:
    table = source.training_load()
    values = table.values[start : start + steps + WINDOWS, sites]
    return small_table(name, values, table.start_of(start).tz_localize(None), pd.Timedelta(seconds=table.step))


def tables() -> list[isac_gym.Scenario]:
    auckland, rng, hour = isac_gym.load_scenario("auckland"), np.random.default_rng(0), pd.Timedelta(hours=1)
    shapes = [(10, 4, 3), (30, 4, 3), (45, 2, 2), (62, 4, 3), (80, 8, 2), (100, 4, 1)]  # first week, weeks, sites
    found = [
        piece(f"Auckland: {sites} site(s), {weeks} weeks from week {week}", auckland, 168 * week, 168 * weeks, chosen)
        for number, (week, weeks, sites) in enumerate(shapes)
        for chosen in [slice(2 * number + 2, 2 * number + 2 + sites)]
    ]
    found += [piece(f"{source.name}: 672 steps", source, 1400, 672, slice(2)) for source in recordings()[:2]]
    daily = 1 + 0.8 * np.sin(np.arange(672 + WINDOWS) * np.pi / 12)[:, None]
    wandering = lfilter([1], [1, -0.8], rng.normal(0, 0.3, (len(daily), 2)), axis=0)
    invented = {
        "Poisson counts": rng.poisson(daily * [10, 300]),
        "sparse counts": rng.poisson(daily * [0.5, 2]),
        "bursts": daily * rng.lognormal(0, 0.7, wandering.shape),
        "a wandering level": daily * np.exp(wandering),
    }
    first = pd.Timestamp("2031-03-03")
    return found + [small_table(f"{name}: 2 sites, 4 weeks", 1.0 * v, first, hour) for name, v in invented.items()]


def coverage(look_ahead: Callable, scenario: isac_gym.Scenario | str, seeds: int) -> float:
    """The share of windows whose measured density lies in the forecast's 90% range."""
    env, held = gym.make("isac_gym/Provisioning-v0", scenario=scenario, forecaster="linear").unwrapped, []
    for seed in range(seeds):
        env.reset(seed=seed)
        for _ in range(env.scenario.world.windows):
            low, high = look_ahead(env.briefing).range_90.device_density_per_m2[0]
            held.append(low <= env.preview().census.device_density_per_m2 <= high)
            env.step(np.zeros(6))
    return float(np.mean(held))


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", isac_gym.DataNotice)
    rows = []
    for number, scenario in enumerate(tables()):
        if not (out := folder / str(number)).exists():
            train(out, "learned-mpc", scenario)
        seeds, look_ahead = scenario.training_load().values.shape[1], isac_gym.make_policy(out).look_ahead
        options = {"task": "provisioning", "seeds": seeds, "forecaster": "linear"}
        ranked = isac_gym.evaluate({"mpc": "mpc", "learned": out}, scenario, **options).rows
        regrets = {row["policy"]: row["regret"] for row in ranked}
        held = [f"{coverage(each, scenario, seeds):.0%}" for each in (look_ahead, lambda briefing: briefing.ahead)]
        ratios = look_ahead.training["held_out_ratio"], regrets["learned"] / regrets["mpc"]
        rows.append((scenario.name, *(f"{ratio:.3f}" for ratio in ratios), *held))
    print_table(("table", "held-out loss ÷ the usual", "regret ÷ mpc's", "in its 90% range", "in mpc's"), rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
