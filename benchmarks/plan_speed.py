"""The seconds and memory of the whole `plan` command, for 1, 100 and 1,000 sites with a year of hours each."""

import argparse
import resource
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table, run_command, verdict

HOURS = 8760
MOST_SECONDS, MOST_GIGABYTES = {1: 3, 100: 60, 1000: 600}, 2
POLICIES = {"mpc": ("--task", "provisioning"), "satisfaction": ("--satisfaction", 0.99)}


def write_sites(folder: Path, sites: int) -> Path:
    """Hourly counts with a day and a week, at sites whose means run from one device to a thousand."""
    rng, hours = np.random.default_rng(0), np.arange(HOURS)[:, None]
    day = 1 + 0.8 * np.sin(2 * np.pi * (hours / 24 + rng.uniform(0, 0.2, sites)))
    means = np.geomspace(1, 1000, sites) if sites > 1 else np.array([30.0])
    load = means * day * np.where(hours // 24 % 7 < 5, 1.1, 0.75) * rng.lognormal(0, 0.1, (HOURS, sites))
    times = pd.date_range("2031-01-01", periods=HOURS, freq="h", name="time")
    pd.DataFrame(rng.poisson(load), times, [f"site {k}" for k in range(sites)]).to_csv(folder / f"{sites}.csv")
    path = folder / f"{sites}.toml"
    path.write_text(f'[demand]\nfile = "{sites}.csv"\nvalue = "*"\nsites = true\ndevices_per_unit = 1\n')
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, nargs="+", choices=list(MOST_SECONDS), default=list(MOST_SECONDS))
    parser.add_argument("--policy", nargs="+", choices=list(POLICIES), default=list(POLICIES))
    options, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as name:
        for policy in options.policy:  # compiles the kernels
            run_command("plan", "--scenario", write_sites(Path(name), 1), *POLICIES[policy])
        for sites in options.sites:
            scenario, jobs = write_sites(Path(name), sites), min(sites, 2)
            for policy in options.policy:
                before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
                seconds, gigabytes = run_command("plan", "--scenario", scenario, *POLICIES[policy], "--jobs", jobs)
                cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
                met = verdict(seconds <= MOST_SECONDS[sites] and gigabytes <= MOST_GIGABYTES)
                rows.append([sites, policy, jobs, f"{seconds:.1f}", f"{cpu_s:.1f}", f"{gigabytes:.2f}", met])
    print_table(["sites", "policy", "jobs", "seconds", "CPU seconds", "peak GB", "target"], rows)


if __name__ == "__main__":
    main()
