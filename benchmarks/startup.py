"""Start-up in a new process, beside importing torch: with warm caches, and with nothing compiled.

    python benchmarks/startup.py [PYTHON]

PYTHON, the interpreter of an environment with another release of isac-gym, adds that release's first start.
"""

import os
import re
import subprocess
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

from common import PROVISIONING_ID, print_table, verdict

ROUNDS = 2
FIRST_STARTS = {
    "Provisioning's first step": f"import gymnasium, isac_gym; env = gymnasium.make({PROVISIONING_ID!r}); "
    "env.reset(seed=0); env.step(env.action_space.sample())",
    "mpc's first figure": "import isac_gym; isac_gym.evaluate('mpc', task='provisioning', seeds=1)",
}


def run(code: str, python: str = sys.executable, **variables: str) -> None:
    subprocess.run([python, "-P", "-c", code], check=True, capture_output=True, env=os.environ | variables)


def run_cold(code: str, python: str) -> None:
    with tempfile.TemporaryDirectory() as empty:
        run(code, python, NUMBA_CACHE_DIR=empty, ISAC_GYM_CACHE="off")


def main() -> None:
    readme = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
    snippet = re.findall(r"```python\n(.*?)```", readme, re.S)[0]
    jobs = {"import torch": partial(run, "import torch"), "the README's snippet, warm": partial(run, snippet)}
    for name, code in FIRST_STARTS.items():
        jobs[name] = partial(run_cold, code, sys.executable)
        jobs |= {f"{name}, other release": partial(run_cold, code, python) for python in sys.argv[1:]}
    run(snippet)
    least = dict.fromkeys(jobs, float("inf"))
    for name in [*jobs] * ROUNDS:
        least[name] = min(least[name], timeit.timeit(jobs[name], number=1))
    (torch, snippet_name), (step, figure) = list(jobs)[:2], FIRST_STARTS
    rows = []
    for ours, rival, most in ((snippet_name, torch, 1.25), (step, torch, 8), (figure, f"{figure}, other release", 0.5)):
        ratio = least[ours] / least[rival if rival in least else torch]
        against = f"{rival}, {least[rival]:.1f} s; ≤ {most}: {verdict(ratio <= most)}" if rival in least else torch
        rows.append((ours, f"{least[ours]:.1f}", f"{ratio:.2f}", against))
    print_table(("start", "least s", "ratio", "against"), rows)


if __name__ == "__main__":
    main()
