"""Draws the README's figure from a results folder: python benchmarks/readme_figure.py results"""

import sys
from pathlib import Path

from isac_gym import load_results
from isac_gym.reports import charts, tables
from isac_gym.support.plotting import house_style, save_figure

results = load_results(sys.argv[1])
with house_style():
    figure = charts.frontier(
        tables.scenario_rows(results.document)["paper"], [row["policy"] for row in results.overall]
    )
    save_figure(figure, Path(__file__).parents[1] / "docs" / "images" / "frontier.png")
