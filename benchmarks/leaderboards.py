"""Time and memory of each task's default leaderboard, on two jobs and from an empty episode cache.

Its charts are then drawn again in a new process: first for the report, and then for `figures/`.
"""

import subprocess
import sys
import tempfile

from common import print_table, run_command, verdict

MOST_SECONDS = {"planning": 70, "provisioning": 200}
MOST_FOR_FIGURES = 0.1  # of the time without them
_DRAW = """
import sys, time, pathlib, isac_gym
results = isac_gym.load_results(sys.argv[1])
started = time.perf_counter()
results.to_html()
drawn = time.perf_counter()
from isac_gym.reports.figures import save_figures
save_figures(results._charts, pathlib.Path(sys.argv[1]), results.kind)
print(drawn - started, time.perf_counter() - drawn)
"""


def main() -> None:
    rows = []
    for task, most in MOST_SECONDS.items():
        run_command("leaderboard", "--task", task, "--scenario", "weekly", "--seeds", 1)  # compiles the kernels
        with tempfile.TemporaryDirectory() as folder:
            command = ("leaderboard", "--task", task, "--jobs", 2, "--out", f"{folder}/results")
            seconds, gigabytes = run_command(*command, ISAC_GYM_CACHE=f"{folder}/cache")
            drawing = subprocess.check_output([sys.executable, "-c", _DRAW, f"{folder}/results"])
        report_s, figures_s = map(float, drawing.split())
        met = verdict(seconds <= most and gigabytes <= 3)
        added = figures_s / (seconds - figures_s)
        figures = f"{figures_s:.1f} s, which adds {added:.1%}: {verdict(added <= MOST_FOR_FIGURES)}"
        target = f"≤ {most} s and 3 GB: {met}"
        rows.append((task, f"{seconds:.0f}", f"{gigabytes:.1f}", target, f"{report_s:.1f} s", figures))
    print_table(("task", "seconds", "peak GB", "target", "of which the report", "and figures/"), rows)


if __name__ == "__main__":
    main()
