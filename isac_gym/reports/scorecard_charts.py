"""The charts of the drift detectors' scorecard."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from isac_gym.reports import axes as parts
from isac_gym.reports import tables
from isac_gym.reports.episode_charts import episode_name
from isac_gym.reports.figures import LINE_INCHES, Chart, add_legend, file_name, new_figure
from isac_gym.reports.scorecard_tables import ranks_by_error
from isac_gym.reports.styles import Styles, label_with_status, policy_styles
from isac_gym.reports.tables import Row
from isac_gym.twin.detectors import PAPER
from isac_gym.world.schedule import M2_PER_KM2

_FORECASTS_DRAWN = 3
_SUMMARY = (
    "Each detector's forecast error and median delay, against its false alarms. Lower left is better, and lines are "
    "95% intervals. The legend gives the share of drifts that it found. A detector that found none has no delay."
)
_FLAGS = (
    "One episode of {} ({}): the devices as measured and as forecast, the reward that dt has gained over never "
    "updating, and the windows after which each detector had a flag up for any parameter."
)


def scorecard_charts(document: Row, windows: pd.DataFrame) -> Iterator[Chart]:
    overall = document["overall"]
    styles = policy_styles([row["detector"] for row in overall])
    key = "episode_error_ratio" if ranks_by_error(overall) else "error_ratio"
    if shown := [row for row in overall if row["false_alarms_per_1000"] is not None]:
        data = tables.frame_of(shown, ["detector", "status", "false_alarms_per_1000", "found", "delay_windows"], [key])
        yield Chart("error-and-delay", _SUMMARY, _error_and_delay(shown, key, styles), data)
    for name, rows in tables.scenario_rows(document).items():
        records = windows[(windows["scenario"] == name) & (windows["seed"] == 0)]
        if len(records):
            kept = ["detector", "window", "window_start", "device_density_per_m2", "frozen_density_forecast"]
            data = records.filter([*kept, "density_forecast", "gain", "flagged", "drift_begins"])
            caption = _FLAGS.format(name, episode_name(records))
            yield Chart(f"episode-{file_name(name)}", caption, _forecasts_and_flags(records, rows, styles), data, name)


def _error_and_delay(rows: Sequence[Row], key: str, styles: Styles) -> Figure:
    found_any = any(row["delay_windows"] is not None for row in rows)
    figure = new_figure(3.5 if found_any else 2.1)
    panels = figure.subplots(2 if found_any else 1, sharex=True, squeeze=False)[:, 0]
    errors, delays = panels[0], panels[-1]
    handles, labels = [], []
    for row in rows:
        style = {**styles[row["detector"]], "linestyle": "", "markersize": 5.5, "clip_on": False}
        false_alarms = row["false_alarms_per_1000"]
        handles += errors.plot(false_alarms, row[key], **style)
        if row.get(f"{key}_low") is not None:
            errors.vlines(false_alarms, row[f"{key}_low"], row[f"{key}_high"], color=style["color"], linewidth=0.7)
        if row["delay_windows"] is not None:
            delays.plot(false_alarms, row["delay_windows"], **style)
        found = "" if row["found"] is None else f", finds {row['found']:.0%}"
        labels.append(label_with_status(style, row["status"]) + found)
    delays.set_xscale("symlog", linthresh=1, linscale=0.5)
    parts.plain_numbers(delays.xaxis, [0, 1, 10, 100, 1000])
    delays.set(xlabel="false alarms per 1,000 windows, log scale from 1", xlim=(-0.3, 1500))
    errors.set(ylabel="forecast error ÷ frozen")
    if found_any:
        longest = max(row["delay_windows"] or 1 for row in rows)
        delays.set(ylabel="median delay (windows)", ylim=(0, 1.1 * longest))
    figure.align_ylabels()
    add_legend(figure, handles, labels)
    return figure


def _forecasts_and_flags(records: pd.DataFrame, rows: Sequence[Row], styles: Styles) -> Figure:
    """One episode, on the file's calendar if it has one: the load and its forecasts, dt's gain, and the flags."""
    order = [row["detector"] for row in rows if row["status"] != "failed"]
    runs = {detector: records[records["detector"] == detector] for detector in order}
    first = runs[order[0]]
    has_calendar = "window_start" in first and first["window_start"].notna().all()
    times = parts.times_of(first["window_start"]) if has_calendar else first["window"].to_numpy()
    texts, edges = parts.name_rows([styles[detector]["label"] for detector in order])
    strip_height = LINE_INCHES * edges[-1]
    figure = new_figure(2.6 + strip_height)
    load, gain, flags = panels = figure.subplots(3, sharex=True, height_ratios=[1.3, 0.8, strip_height])

    handles: list[Any] = [
        load.fill_between(times, M2_PER_KM2 * first["device_density_per_m2"], color="#cfcfcf", linewidth=0),
        *load.plot(times, M2_PER_KM2 * first["frozen_density_forecast"], color="#555555", linewidth=0.6, linestyle=":"),
    ]
    drawn = _worth_drawing(rows)
    for place, detector in enumerate(drawn):
        style, run = styles[detector], runs[detector]
        parts.draw_line(load, times, M2_PER_KM2 * run["density_forecast"], style, place, len(drawn), linewidth=0.7)
        handles.append(parts.draw_line(gain, times, run["gain"].cumsum(), style, place, len(drawn)))
    labels = ["measured", "frozen forecast", *(styles[detector]["label"] for detector in drawn)]
    for middle, (detector, run) in zip(parts.label_rows(flags, texts, edges), runs.items(), strict=True):
        colour = styles[detector]["color"]
        flags.fill_between(times, middle - 0.4, middle + 0.4, where=run["flagged"], color=colour, linewidth=0.4)
    if first["drift_begins"].any():
        handles.append(parts.mark_drifts(panels, times[first["drift_begins"].to_numpy()]))
        labels.append("drift begins")

    load.set(ylabel="devices\nper km²", ylim=(0, None))
    gain.set(ylabel="gain so far\n(Z_ref)")
    flags.grid(False)
    parts.label_time(flags, times)
    if not has_calendar:
        flags.locator_params(axis="x", nbins=4, integer=True)
        flags.set_xlabel("time (windows)")
    add_legend(figure, handles, labels)
    return figure


def _worth_drawing(rows: Sequence[Row]) -> list[str]:
    """The detectors whose forecasts are drawn: the leaders that are not controls, and the paper's."""
    real = [row["detector"] for row in rows if row["status"] == "ranked" and not row["control"]]
    others = [detector for detector in real if detector != PAPER][: _FORECASTS_DRAWN - 1]
    return [detector for detector in real if detector == PAPER or detector in others]
