"""Reading a load history and planning from it, beside an earlier commit in the same run.

The earlier commit is unpacked from git, and each version is timed in processes of its own, in turn.
"""

import argparse
import json
import sys
import tempfile
import warnings
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import beside_commit, median_seconds, print_table

import isac_gym

HOURS, SITES = 8760, 200
LONG, SIZED = {"series": "cell"}, {"sites": True, "devices_per_unit": 0.2}
READ = {
    "one series, 500,000 rows": {"file": "minutes.csv"},
    "wide, sites": {"file": "wide.csv", "value": "*", "sites": True},
    "long, sites": {"file": "long.csv", **LONG, "sites": True},
    "long, summed": {"file": "long.csv", **LONG, "combine": "sum"},
    "long with offsets, sites": {"file": "offsets.csv", **LONG, "sites": True},
    "long with a clock change, summed": {"file": "change.csv", **LONG, "combine": "sum"},
    "polled seconds apart, sites": {"file": "polled.csv", **LONG, "sites": True},
    "a file per site": {"file": "sites/*.csv", "sites": True},
    "a zip of 200 days": {"file": "days.zip", "member": "*"},
}
PLAN = {
    "plan, one series": ({"file": "sites/site 0.csv"}, {"satisfaction": 0.99}),
    "plan, 20 sites": ({"file": "few.csv", "value": "*", **SIZED}, {"satisfaction": 0.99}),
    "plan by mpc, 20 sites": ({"file": "few.csv", "value": "*", **SIZED}, {"task": "provisioning"}),
    "plan by learned-mpc, 3 sites": (
        {"file": "sites/site [012].csv", **SIZED},
        {"policy": "learned-mpc", "task": "provisioning"},
    ),
}


def write_files(folder: Path) -> None:
    rng, times = np.random.default_rng(0), pd.date_range("2031-01-01", periods=HOURS, freq="h", name="time")
    means = 50 * (1.2 + np.sin(2 * np.pi * (np.arange(HOURS)[:, None] / 24 + rng.uniform(0, 0.2, SITES))))
    wide = pd.DataFrame(rng.poisson(means), times, [f"site {number}" for number in range(SITES)])
    wide.to_csv(folder / "wide.csv")
    wide.iloc[:, :20].to_csv(folder / "few.csv")
    long = wide.reset_index().melt("time", var_name="cell")
    long.to_csv(folder / "long.csv", index=False)
    local = times.tz_localize("UTC").tz_convert("Europe/Berlin")
    for name, written in (("offsets", local.astype(str)), ("change", local.tz_localize(None))):
        long.assign(time=np.tile(written, SITES)).to_csv(folder / f"{name}.csv", index=False)
    delays = pd.to_timedelta(long.index // HOURS, unit="s")
    long.assign(time=long["time"] + delays).to_csv(folder / "polled.csv", index=False)
    (folder / "sites").mkdir()
    for name, own in wide.iloc[:, :30].items():
        own.rename("value").to_csv(folder / "sites" / f"{name}.csv")
    minutes = pd.Series(rng.poisson(50, 500_000), pd.date_range("2031-01-01", periods=500_000, freq="min"))
    minutes.rename_axis("time").rename("value").to_csv(folder / "minutes.csv")
    hours = pd.Series(rng.poisson(50, 4800), pd.date_range("2031-01-01", periods=4800, freq="h", name="time"))
    with zipfile.ZipFile(folder / "days.zip", "w") as archive:
        for day, own in hours.rename("value").groupby(hours.index.date):
            archive.writestr(f"{day}.csv", own.to_csv())


def measure(folder: Path) -> dict[str, float]:
    warnings.simplefilter("ignore", isac_gym.DataNotice)

    def scenario(demand: dict) -> isac_gym.Scenario:
        return isac_gym.Scenario(demand=demand | {"file": folder / demand["file"]})

    tasks = {name: scenario(demand).training_load for name, demand in READ.items()}
    for name, (demand, options) in PLAN.items():
        tasks[name] = partial(isac_gym.plan_next_window, scenario(demand), **options)
    return median_seconds(tasks, rounds=2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", default="d3f4b89", help="the earlier commit")
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        json.dump(measure(options.measure), sys.stdout)
        return
    with tempfile.TemporaryDirectory() as name:
        write_files(Path(name))
        before, now = beside_commit(options.beside, __file__, "--measure", name)
    rows = [[task, f"{before[task]:.2f}", f"{now[task]:.2f}", f"{now[task] / before[task]:.2f}"] for task in now]
    print_table(["task", f"seconds at {options.beside}", "seconds now", "ratio"], rows)


if __name__ == "__main__":
    main()
