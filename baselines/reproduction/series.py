"""The data behind each figure. The first column of each table is its horizontal axis."""

import pandas as pd

from isac_gym.baselines.reproduction.experiments import DEFAULTS, DENSITIES, Setting

SLIDE_WINDOWS = 20
_MEASURES = ("satisfaction", "consumption")


def _columns(owners: tuple[str, ...], quantities: tuple[str, ...] = _MEASURES) -> list[str]:
    return [f"{owner}.{quantity}" for quantity in quantities for owner in owners]


def _over_runs(records: pd.DataFrame, axis: str, columns: list[str]) -> pd.DataFrame:
    """Means, and their standard errors over the runs."""
    runs = records.groupby([axis, "run"])[columns].mean().groupby(axis)
    return runs.mean().join(runs.sem().add_suffix(".standard_error")).reset_index()


def figure_data(records: pd.DataFrame) -> dict[int, pd.DataFrame]:
    base, defaults = Setting().of(records), records[records["variant"] == DEFAULTS]
    first_run, kinds = base[base["run"] == 0], ("estimate", "frozen")
    errors = base.groupby("window")[_columns(("independent", "joint", "joint-update"), ("error",))].mean()
    close_up = Setting(drifts=3).of(records).query("run == 0 and 200 <= window <= 230")
    compared = ("dt", "joint-update", "joint-ideal")
    by_density = _columns(("dt", "joint", "independent", "joint-ideal", "independent-ideal"))
    return {
        5: first_run[["window", *_columns(("cluster_size", "cluster_spread_m"), kinds)]],
        6: first_run[["window", *_columns(("device_density_per_m2", "target_density_per_m2"), kinds)]],
        7: _over_runs(defaults[defaults["drifts"] == 1], "density", by_density),
        8: errors.rolling(SLIDE_WINDOWS, min_periods=1).mean().reset_index(),
        9: close_up[["window", "joint_drift", *_columns(compared)]].astype({"joint_drift": int}),
        10: _over_runs(defaults[defaults["density"] == DENSITIES[0]], "drifts", [*_columns(compared), "uses_joint"]),
    }
