"""Draws Provisioning's figure: the shipped agent and a short-sighted planner, through the lulls of `paper`."""

from pathlib import Path

from matplotlib.figure import Figure

import isac_gym
from isac_gym.baselines.provisioning.mpc import MpcPlanner
from isac_gym.support.plotting import plot_style, save_figure

FIRST, LAST = 97, 128
entrants = {"ppo": "ppo", "short-sighted (mpc with a horizon of 1)": MpcPlanner(horizon=1)}
records = isac_gym.evaluate(entrants, "paper", task="provisioning", seeds=1).windows.query(
    f"{FIRST} <= window <= {LAST}"
)
with plot_style():
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    load, held, served = figure.subplots(3, sharex=True, height_ratios=[1, 2, 1.4])
    for name, own in records.groupby("policy", sort=False):
        held.step(own["window"], own["consumption"], where="mid", label=f"{name}, regret {own['regret'].mean():.3f}")
        served.step(own["window"], own["satisfaction"], where="mid")
    targets = 1e6 * own["device_density_per_m2"] * own["targets_per_device"]
    load.fill_between(own["window"], targets, step="mid", color="#c8c8c8", linewidth=0)
    load.set(ylabel="targets\nper km²", ylim=(0, None))
    held.set(ylabel="resources held\n(consumption)")
    served.set(ylabel="delivered\nsatisfaction", xlabel="window of paper, seed 0", xlim=(FIRST, LAST))
    figure.legend(loc="outside upper center", ncols=2)
    save_figure(figure, Path(__file__).parents[1] / "docs" / "images" / "lull.png")
