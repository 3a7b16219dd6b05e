"""The README's snippet in a new process with warm caches, beside importing torch."""

import re
import subprocess
import sys
from functools import partial
from pathlib import Path

from common import median_seconds, print_table, verdict


def main() -> None:
    readme = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
    snippet = re.findall(r"```python\n(.*?)```", readme, re.S)[0]
    scripts = {"import torch": "import torch", "the README's snippet": snippet}
    run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
    seconds = median_seconds({name: partial(run, [sys.executable, "-c", code]) for name, code in scripts.items()}, 7)
    theirs, ours = seconds.values()
    row = (f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}", f"≤ 1.25: {verdict(ours <= 1.25 * theirs)}")
    print_table(("the snippet, s", "import torch, s", "ratio", "target"), [row])


if __name__ == "__main__":
    main()
