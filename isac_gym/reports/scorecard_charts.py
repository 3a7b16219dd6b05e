"""The charts of the drift detectors' scorecard. Call them inside `plot_style`."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from isac_gym.reports.calendar import label_time, times_of
from isac_gym.reports.charts import episode_name, short_name
from isac_gym.reports.colours import Styles
from isac_gym.reports.scorecard_tables import ranks_by_error
from isac_gym.reports.tables import Row
from isac_gym.twin.detectors import PAPER
from isac_gym.world.schedule import M2_PER_KM2

_FORECASTS_DRAWN = 3


def error_and_delay(rows: Sequence[Row], styles: Styles, narrow: bool) -> Figure:
    """Each detector's forecast error and its median delay, against its false alarms."""
    shown = [row for row in rows if row["false_alarms_per_1000"] is not None]
    figure = Figure(figsize=(4.4, 5.6 + 0.2 * len(shown)) if narrow else (9, 3.4), layout="constrained")
    errors, delays = figure.subplots(*((2, 1) if narrow else (1, 2)))
    key = "episode_error_ratio" if ranks_by_error(rows) else "error_ratio"
    handles, names = [], []
    for row in shown:
        style = {**styles[row["detector"]], "linestyle": "", "markersize": 7, "clip_on": False}
        if row["status"] == "bound":
            style |= {"markerfacecolor": "none", "markersize": 10}
        false_alarms = row["false_alarms_per_1000"]
        handles += errors.plot(false_alarms, row[key], **style)
        if row.get(f"{key}_low") is not None:
            errors.vlines(false_alarms, row[f"{key}_low"], row[f"{key}_high"], color=style["color"], lw=1)
        if row["delay_windows"] is not None:
            delays.plot(false_alarms, row["delay_windows"], **style)
        found = "" if row["found"] is None else f": finds {row['found']:.0%}"
        names.append(short_name(row["detector"]) + found)
    for axes in (errors, delays):
        axes.set_xscale("symlog", linthresh=1, linscale=0.5)
        axes.set(xlabel="false alarms per 1,000 windows", xlim=(-0.3, 1500))
        axes.set_xticks([0, 1, 10, 100, 1000], ["0", "1", "10", "100", "1,000"])
    longest = max((row["delay_windows"] or 1 for row in shown), default=1)
    errors.set(ylabel="forecast error ÷ frozen")
    delays.set(ylabel="median delay, in windows", ylim=(0, 1.1 * longest))
    figure.legend(handles, names, loc="outside lower center" if narrow else "outside right upper")
    return figure


def forecasts_and_flags(records: pd.DataFrame, rows: Sequence[Row], styles: Styles) -> Figure:
    """One episode, on the file's calendar if it has one: the load and its forecasts, dt's gain, and the flags."""
    order = [row["detector"] for row in rows if row["status"] != "failed"]
    runs = {detector: records[records["detector"] == detector] for detector in order}
    first = runs[order[0]]
    has_calendar = "window_start" in first and first["window_start"].notna().all()
    times = times_of(first["window_start"]) if has_calendar else first["window"].to_numpy()
    strip_height = 0.3 + 0.17 * len(order)
    figure = Figure(figsize=(9, 4.4 + strip_height), layout="constrained")
    load, gain, flags = panels = figure.subplots(3, sharex=True, height_ratios=[2.4, 1.2, strip_height])

    handles = [
        load.fill_between(times, M2_PER_KM2 * first["device_density_per_m2"], color="#cfcfcf", lw=0),
        *load.plot(times, M2_PER_KM2 * first["frozen_density_forecast"], color="#1c1c1c", lw=0.8, linestyle=":"),
    ]
    drawn = _worth_drawing(rows)
    for place, detector in enumerate(drawn):
        line = {"lw": 1, "color": styles[detector]["color"], "zorder": 5 - place}
        handles += load.plot(times, M2_PER_KM2 * runs[detector]["density_forecast"], **line)
        gain.plot(times, runs[detector]["gain"].cumsum(), **line)
    names = ["measured", "frozen forecast", *map(short_name, drawn)]
    for place, (detector, run) in enumerate(runs.items()):
        colour = styles[detector]["color"]
        flags.fill_between(times, place - 0.35, place + 0.35, where=run["flagged"], color=colour, lw=0.6)
    if len(drifts := times[first["drift_begins"].to_numpy()]):
        marks = {"colors": "black", "linestyles": "--", "linewidths": 0.9}
        for axes in panels:
            mark = axes.vlines(drifts, 0, 1, transform=axes.get_xaxis_transform(), **marks)
        handles, names = [*handles, mark], [*names, "drift begins"]

    load.set(title=f"{short_name(first['scenario'].iloc[0])}: {episode_name(first)}", ylabel="devices per km²")
    load.set_ylim(bottom=0)
    gain.set(ylabel="gain so far")
    flags.set_yticks(range(len(order)), [short_name(detector) for detector in order])
    flags.set_ylim(len(order) - 0.5, -0.5)
    flags.grid(False)
    label_time(flags, times)
    if not has_calendar:
        flags.set_xlabel("window")
    figure.legend(handles, names, loc="outside right upper")
    return figure


def _worth_drawing(rows: Sequence[Row]) -> list[str]:
    """The detectors whose forecasts are drawn: the leaders that are not controls, and the paper's."""
    real = [row["detector"] for row in rows if row["status"] == "ranked" and not row["control"]]
    others = [detector for detector in real if detector != PAPER][: _FORECASTS_DRAWN - 1]
    return [detector for detector in real if detector == PAPER or detector in others]
