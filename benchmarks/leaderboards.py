"""Time and memory of each task's default leaderboard, on two jobs and from an empty episode cache."""

import tempfile

from common import print_table, run_command, verdict

MOST_SECONDS = {"planning": 70, "provisioning": 200}


def main() -> None:
    rows = []
    for task, most in MOST_SECONDS.items():
        run_command("leaderboard", "--task", task, "--scenario", "weekly", "--seeds", 1)  # compiles the kernels
        with tempfile.TemporaryDirectory() as folder:
            command = ("leaderboard", "--task", task, "--jobs", 2, "--out", f"{folder}/results")
            seconds, gigabytes = run_command(*command, ISAC_GYM_CACHE=f"{folder}/cache")
        met = verdict(seconds <= most and gigabytes <= 3)
        rows.append((task, f"{seconds:.0f}", f"{gigabytes:.1f}", f"≤ {most} s and 3 GB: {met}"))
    print_table(("task", "seconds", "peak GB", "target"), rows)


if __name__ == "__main__":
    main()
