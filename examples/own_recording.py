"""From a tracking table to a leaderboard and the next plan. An exported episode stands in for your data."""

import tempfile
from pathlib import Path

import pandas as pd

import isac_gym

with tempfile.TemporaryDirectory() as folder:
    isac_gym.export(Path(folder) / "site.parquet", "paper", windows=80)
    tracks = pd.read_parquet(Path(folder) / "site.parquet")

# Make it look like somebody else's export: date-times, other names and labels, centimetres.
tracks = pd.DataFrame(
    {
        "Timestamp": pd.Timestamp("2026-03-02 08:00") + pd.to_timedelta(tracks["time"], unit="s"),
        "Track": tracks["id"],
        "Class": tracks["kind"].map({"device": "AGV", "target": "Worker"}),
        "East": 100 * tracks["x"],
        "North": 100 * tracks["y"],
    }
)
scenario = isac_gym.Scenario(
    name="my-site",
    positions={
        "files": tracks,
        "columns": {"time": "Timestamp", "id": "Track", "kind": "Class", "x": "East", "y": "North"},
        "device_kinds": ["AGV"],
        "target_kinds": ["Worker"],
        "metres_per_unit": 0.01,
        "window": "500s",
        "snapshot_period": "10s",
        "area_m2": 1.95e6,
    },
)
for row in isac_gym.leaderboard(["dt", "risk-aware", "static"], scenario).rows:
    print(f"{row['policy']}: regret {row['regret']:.3f}")
print(isac_gym.plan_next_window(scenario)["plan"])
