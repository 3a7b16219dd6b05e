"""Start-up in a new process, beside importing torch: with warm caches, and with nothing compiled.

    python benchmarks/startup.py [PYTHON]

PYTHON, the interpreter of an environment with another release of isac-gym, adds that release's first start.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from common import PROVISIONING_ID, median_seconds, print_table, verdict

FIRST_STARTS = {
    "Provisioning's first step": f"import gymnasium, isac_gym; env = gymnasium.make({PROVISIONING_ID!r}); "
    "env.reset(seed=0); env.step(env.action_space.sample())",
    "mpc's first figure": "import isac_gym; isac_gym.evaluate('mpc', task='provisioning', seeds=1)",
}


def run(code: str, python: str = sys.executable, **variables: str) -> None:
    subprocess.run([python, "-P", "-c", code], check=True, capture_output=True, env=os.environ | variables)


def cold_seconds(code: str, python: str = sys.executable) -> float:
    with tempfile.TemporaryDirectory() as empty:
        started = time.perf_counter()
        run(code, python, NUMBA_CACHE_DIR=empty, ISAC_GYM_CACHE="off")
        return time.perf_counter() - started


def main() -> None:
    readme = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
    snippet = re.findall(r"```python\n(.*?)```", readme, re.S)[0]
    torch_s, warm_s = median_seconds({code: partial(run, code) for code in ("import torch", snippet)}, 5).values()
    rows = [("the README's snippet, warm", warm_s, f"≤ 1.25 × torch: {verdict(warm_s <= 1.25 * torch_s)}")]
    (step, step_code), (figure, figure_code) = FIRST_STARTS.items()
    rows.append((step, step_s := cold_seconds(step_code), f"≤ 8 × torch: {verdict(step_s <= 8 * torch_s)}"))
    rows.append((figure, figure_s := cold_seconds(figure_code), ""))
    for python in sys.argv[1:]:
        rows.append((f"{step}, other release", cold_seconds(step_code, python), ""))
        theirs_s = cold_seconds(figure_code, python)
        rows.append((f"{figure}, other release", theirs_s, f"ours ≤ half: {verdict(figure_s <= theirs_s / 2)}"))
    shown = [(name, f"{seconds:.1f}", f"{seconds / torch_s:.1f}", target) for name, seconds, target in rows]
    print_table(("start", "s", f"÷ import torch ({torch_s:.2f} s)", "target"), shown)


if __name__ == "__main__":
    main()
