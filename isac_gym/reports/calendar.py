"""The report's parts for a load history: its episodes on the file's own clock, and a row for each site."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from isac_gym.entrants.naming import REFERENCE
from isac_gym.reports.charts import episode_name, short_name
from isac_gym.reports.colours import Styles
from isac_gym.reports.tables import Cell, Table, fixed

_LEADERS_DRAWN, _POLICIES_LISTED = 3, 8


def load_and_holdings(records: pd.DataFrame, order: Sequence[str], styles: Styles) -> Figure:
    """The load, the rent of what the leaders held, and the regret that they ran up. Call it inside `plot_style`.

    Where all seeds play the same span, as in an event, it shows their mean. Otherwise it shows the first seed.
    """
    starts = records.loc[records["window"] == 1, "window_start"]
    if starts.nunique() > 1:
        records = records[records["seed"] == records["seed"].min()]
    seeds, first = records["seed"].nunique(), records[records["policy"] == order[0]]
    times = times_of(first.drop_duplicates("window")["window_start"])
    leaders = [policy for policy in order if policy not in ("oracle", REFERENCE)][:_LEADERS_DRAWN] or list(order[:1])

    def mean(own: pd.DataFrame, values: pd.Series) -> Any:
        return values.groupby(own["window"]).mean().to_numpy()

    figure = Figure(figsize=(9, 6), layout="constrained")
    load, held, regret = panels = figure.subplots(3, sharex=True)
    load.fill_between(times, mean(first, first["load"]), color="#b8b8b8", lw=0)
    handles, names = [], [short_name(policy) for policy in leaders]
    for place, policy in enumerate(leaders):
        own = records[records["policy"] == policy]
        line = {"lw": 1, "color": styles[policy]["color"], "zorder": 5 - place}
        handles += held.plot(times, mean(own, own["consumption"] / own["reference_consumption"]), **line)
        regret.plot(times, mean(own, own["regret"]).cumsum(), **line)
    if len(drifts := times[mean(first, first["drift_begins"]) == 1]):
        marks = {"colors": "black", "linestyles": "--", "linewidths": 0.9}
        for axes in panels:
            mark = axes.vlines(drifts, 0, 1, transform=axes.get_xaxis_transform(), **marks)
        handles, names = [*handles, mark], [*names, "drift begins"]
    sites = first["site"].nunique() if "site" in first else 0
    which = episode_name(first) if seeds == 1 else f"mean of {seeds} episodes" + f" at {sites} sites" * (sites > 1)
    load.set(title=f"{short_name(first['scenario'].iloc[0])}: {which}", ylabel="load, in the file's units")
    held.set(ylabel="consumption held ÷ Z_ref")
    regret.set(ylabel="regret so far")
    for axes in (load, held):
        axes.set_ylim(bottom=0)
    label_time(regret, times)
    figure.legend(handles, names, loc="outside right upper")
    return figure


def times_of(starts: pd.Series) -> Any:
    """Window starts as numbers, or as the times that the file's clock showed."""
    numbers = pd.to_numeric(starts, errors="coerce")
    if numbers.notna().all():
        return numbers.to_numpy()
    return np.array([pd.Timestamp(start).tz_localize(None) for start in starts], dtype="datetime64[us]")


def label_time(axes: Axes, times: Any) -> None:
    if times[-1] > times[0]:
        axes.set_xlim(times[0], times[-1])
    if times.dtype.kind != "M":
        axes.set_xlabel("time, as the file counts it")
        return
    locator, days = AutoDateLocator(minticks=3, maxticks=15), "%a\n%d %b"
    formats = ["%Y", "%b", days, "%H:%M", "%H:%M", "%S.%f"]
    zeros = ["", "%b\n%Y", days, days, "%H:%M", "%H:%M"]
    axes.tick_params(axis="x", labelsize=7.5)  # leaves room for a label on each of 15 days
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(
        ConciseDateFormatter(locator, formats=formats, zero_formats=zeros, show_offset=False)
    )
    axes.set_xlabel(" to ".join(pd.Timestamp(times[end]).strftime("%Y-%m-%d %H:%M") for end in (0, -1)))


def site_tables(records: pd.DataFrame, order: Sequence[str]) -> list[Table]:
    """For a scenario with sites, one table: each episode's site and start, and the leading policies' regret in it."""
    if "site" not in records or records["site"].isna().all():
        return []
    shown = [policy for policy in order if policy != "oracle"][:_POLICIES_LISTED]
    regrets = records.groupby(["seed", "policy"])["regret"].mean()
    rows = [
        [
            Cell(str(episode.seed), episode.seed),
            Cell(episode.site),
            Cell(episode.window_start.replace("T", " ")),
            *(Cell(fixed(regrets[episode.seed, policy], 3), regrets[episode.seed, policy]) for policy in shown),
        ]
        for episode in records.drop_duplicates("seed").itertuples()
    ]
    title = f"{records['scenario'].iloc[0]}: regret by episode"
    return [Table(title, ["seed", "site", "from", *shown], rows, text_columns=(1, 2))]
