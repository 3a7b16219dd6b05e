"""Each claim of Section VI, with our measurement and a verdict by a stated test."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isac_gym.baselines.reproduction.experiments import DEFAULTS, DENSITIES, DRIFT_COUNTS, FIRST_DRIFTED_WINDOW, Setting
from isac_gym.evaluation.statistics import student_quantile

_PAPER_GAIN, _PAPER_SAVING = 18.0, 13.1
_SAME_FIGURE = 0.1  # a headline figure holds if ours is within a tenth of it


class Claim(NamedTuple):
    """One of the paper's claims, what we measured, the test applied, and whether it holds."""

    source: str
    claim: str
    measured: str
    test: str
    holds: bool


def _means(records: pd.DataFrame, settings: list[Setting]) -> pd.DataFrame:
    return pd.DataFrame([setting.of(records).mean(numeric_only=True) for setting in settings])


def _span(values: Any, form: str) -> str:
    return f"{np.min(values):z{form}} to {np.max(values):z{form}}"


def _paired(differences: pd.Series, form: str) -> tuple[str, bool]:
    """The mean over runs with its 95% t interval, and whether that lies above 0."""
    margin = student_quantile(len(differences) - 1) * differences.sem()
    return f"{differences.mean():z{form}} ± {margin:{form}}", bool(differences.mean() > margin)


def headlines(records: pd.DataFrame) -> list[dict[str, Any]]:
    """The paper's two headline figures for each variant of the settings, in percent.

    They are dt's gain in satisfaction over `joint`, and its saving in consumption against `independent`. Each is the
    largest over the densities.
    """
    rows = []
    for variant in records["variant"].unique():
        settings = [Setting(variant, density) for density in DENSITIES]
        whole, drifted = _means(records, settings), records["window"] >= FIRST_DRIFTED_WINDOW
        before, after = _means(records[~drifted], settings), _means(records[drifted], settings)
        row = {"variant": variant}
        for name, means in (("gain", whole), ("gain_after_drift", after)):
            row[name] = 100 * float((means["dt.satisfaction"] / means["joint.satisfaction"] - 1).max())
        for name, means in (("saving", whole), ("saving_before_drift", before)):
            row[name] = 100 * float((1 - means["dt.consumption"] / means["independent.consumption"]).max())
        rows.append(row)
    return rows


def claims(records: pd.DataFrame) -> list[Claim]:
    parts = (_headline_claims, _density_claims, _forecast_claims, _close_up_claims, _frequency_claims)
    return [claim._replace(holds=bool(claim.holds)) for part in parts for claim in part(records)]


def _headline_claims(records: pd.DataFrame) -> Iterator[Claim]:
    (ours,) = headlines(records[records["variant"] == DEFAULTS])
    yield Claim(
        "Abstract",
        f"Satisfaction rises by up to {_PAPER_GAIN:g}%",
        f"up to {ours['gain']:.1f}% over joint; {ours['gain_after_drift']:.1f}% after the drift alone",
        "whole run within a tenth of the paper's figure",
        abs(ours["gain"] / _PAPER_GAIN - 1) < _SAME_FIGURE,
    )
    yield Claim(
        "Abstract",
        f"Consumption falls by up to {_PAPER_SAVING:g}%",
        f"up to {ours['saving']:.1f}% below independent; {ours['saving_before_drift']:.1f}% before the drift alone",
        "whole run within a tenth of the paper's figure",
        abs(ours["saving"] / _PAPER_SAVING - 1) < _SAME_FIGURE,
    )


def _density_claims(records: pd.DataFrame) -> Iterator[Claim]:
    means = _means(records, [Setting(density=density) for density in DENSITIES])
    ideal = means[["joint-ideal.satisfaction", "independent-ideal.satisfaction"]].to_numpy()
    yield Claim("Fig. 7a", "Both ideal models satisfy well", _span(ideal, ".4f"), "all above 0.99", ideal.min() > 0.99)
    for cheap, dear in (("joint-ideal", "independent-ideal"), ("dt", "independent")):
        saving = 100 * (1 - means[f"{cheap}.consumption"] / means[f"{dear}.consumption"])
        measured = f"{_span(saving, '.1f')}% less"
        yield Claim("Fig. 7b", f"{cheap} consumes less than {dear}", measured, "at every density", saving.min() > 0)
    joint, dt = (100 * (means["independent.satisfaction"] - means[f"{p}.satisfaction"]) for p in ("joint", "dt"))
    measured = f"{_span(joint, '.1f')} points lower"
    yield Claim("Fig. 7a", "joint satisfies far less than independent", measured, "3 points or more", joint.min() >= 3)
    measured = f"{_span(dt, '.2f')} points lower"
    yield Claim("Fig. 7a", "dt satisfies about as well as independent", measured, "within 1 point", dt.abs().max() < 1)


def _forecast_claims(records: pd.DataFrame) -> Iterator[Claim]:
    base = Setting().of(records)
    drifted = base["window"] >= FIRST_DRIFTED_WINDOW
    before, after = base[~drifted].mean(numeric_only=True), base[drifted].mean(numeric_only=True)
    for symbol, name in (("μ", "cluster_size"), ("σ", "cluster_spread_m")):
        old, new, forecast = before[f"{name}.estimate"], after[f"{name}.estimate"], after[f"{name}.frozen"]
        yield Claim(
            "Fig. 5",
            f"{symbol} jumps at the drift, and the frozen forecast stays below it",
            f"{old:.1f} to {new:.1f}; forecast {forecast:.1f}",
            "over twice both",
            new > 2 * max(old, forecast),
        )
    for source, model, claim, worsens in (
        ("Figs. 6, 8", "independent", "The independent model's error is unmoved by the drift", False),
        ("Fig. 8", "joint", "The joint model's error leaps at the drift", True),
    ):
        old, new = before[f"{model}.error"], after[f"{model}.error"]
        test, holds = (
            ("more than doubles", new > 2 * old) if worsens else ("grows by under a quarter", new < 1.25 * old)
        )
        yield Claim(source, claim, f"{old:.1%} to {new:.1%}", test, holds)
    later = base[base["window"].between(FIRST_DRIFTED_WINDOW + 20, FIRST_DRIFTED_WINDOW + 39)]["joint-update.error"]
    usual = before["joint-update.error"]
    yield Claim(
        "Fig. 8",
        "Retraining brings that error down quickly",
        f"{later.mean():.1%} in windows 221 to 240; {usual:.1%} before the drift",
        "under twice its earlier level",
        later.mean() < 2 * usual,
    )


def _close_up_claims(records: pd.DataFrame) -> Iterator[Claim]:
    near = Setting(drifts=3).of(records).query(f"{FIRST_DRIFTED_WINDOW} <= window <= 230")
    first = near[near["joint_drift"]].groupby("run")["window"].min()
    runs = near["run"].nunique()
    yield Claim(
        "Fig. 9a",
        "The drift at window 201 is detected at 204",
        f"first flagged at {', '.join(map(str, first))}" if len(first) else "never flagged",
        "by 204 in every run",
        len(first) == runs and first.max() <= 204,
    )
    gain = near["dt.satisfaction"] - near["joint-update.satisfaction"]
    better, worse = (gain > 1e-9).sum() / runs, (gain < -1e-9).sum() / runs
    yield Claim(
        "Fig. 9b",
        "The ensemble raises satisfaction in several windows after it",
        f"higher in {better:.1f} windows per run, lower in {worse:.1f}",
        "higher in 2 or more, and more often than lower",
        better >= 2 and better > worse,
    )
    misfit = {
        p: (near[f"{p}.consumption"] - near["joint-ideal.consumption"]).abs().mean() for p in ("dt", "joint-update")
    }
    yield Claim(
        "Fig. 9c",
        "The ensemble avoids over- and under-provision there",
        f"consumption strays {misfit['dt']:.2f} from joint-ideal's; {misfit['joint-update']:.2f} without the ensemble",
        "nearer with the ensemble",
        misfit["dt"] < misfit["joint-update"],
    )


def _frequency_claims(records: pd.DataFrame) -> Iterator[Claim]:
    runs = [Setting(drifts=count).of(records).groupby("run").mean(numeric_only=True) for count in DRIFT_COUNTS]
    fewest, most, test = DRIFT_COUNTS[0], DRIFT_COUNTS[-1], "95% interval over runs above 0"
    advantages = {
        ("Fig. 10a", "raises satisfaction", "points"): [
            100 * (r["dt.satisfaction"] - r["joint-update.satisfaction"]) for r in runs
        ],
        ("Fig. 10b", "lowers consumption", "percent saved"): [
            100 * (1 - r["dt.consumption"] / r["joint-update.consumption"]) for r in runs
        ],
    }
    for (source, effect, unit), by_count in advantages.items():
        text, holds = _paired(pd.concat(by_count, axis=1).mean(axis=1), ".2f")
        yield Claim(source, f"The ensemble {effect}, against joint-update", f"{text} {unit}", test, holds)
        text, holds = _paired(by_count[-1] - by_count[0], ".2f")
        yield Claim(
            source,
            "That advantage grows with drift frequency",
            f"changes by {text} from {fewest} drift to {most}",
            test,
            holds,
        )
    use = [100 * r["uses_joint"].mean() for r in runs]
    measured = f"{', '.join(f'{share:.1f}' for share in use)}% of windows"
    yield Claim(
        "Fig. 10c",
        "The joint model is used less as drifts multiply",
        measured,
        "falls at each step",
        max(np.diff(use)) < 0,
    )
    ideal = [r["joint-ideal.satisfaction"].mean() for r in runs]
    yield Claim(
        "Fig. 10",
        "The ideal case is indifferent to drift frequency",
        _span(ideal, ".4f"),
        "within 0.1 point",
        np.ptp(ideal) < 1e-3,
    )
