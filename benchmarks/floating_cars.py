"""Loading SUMO's floating car data from XML: time should grow with the rows, and a million should fit in 1 GB."""

import gzip
import tempfile
from pathlib import Path

import numpy as np
from common import median_seconds, print_table, verdict
from loading import fresh_processes, peak_gigabytes

from isac_gym import Scenario

VEHICLES, PERSONS = 40, 160
SIZES = (250_000, 1_000_000)


def write_fcd(path: Path, rows: int, gzipped: bool) -> None:
    """With the attributes that SUMO writes by default. Each mover leaves after 100 steps, and another enters."""
    rng = np.random.default_rng(0)
    with gzip.open(path, "wt", compresslevel=1) if gzipped else path.open("w") as stream:
        stream.write('<?xml version="1.0" encoding="UTF-8"?>\n<fcd-export>\n')
        for step in range(rows // (VEHICLES + PERSONS)):
            stream.write(f'    <timestep time="{step}.00">\n')
            for number, (x, y) in enumerate(rng.uniform(0, 300, (VEHICLES + PERSONS, 2)).tolist()):
                element, road = ("vehicle", "lane") if number < VEHICLES else ("person", "edge")
                stream.write(
                    f'        <{element} id="{number}.{(step + number) // 100}" x="{x:.2f}" y="{y:.2f}" angle="90.00" '
                    f'type="usual" speed="1.39" pos="5.10" {road}="e{number}" slope="0.00"/>\n'
                )
            stream.write("    </timestep>\n")
        stream.write("</fcd-export>\n")


def measure(path: Path) -> tuple[float, float]:
    """Seconds from file to censuses, and the process's peak memory in GB."""
    kinds = {"device_kinds": "vehicle", "target_kinds": "person"}
    scenario = Scenario(positions={"files": path, "window": 50, "snapshot_period": 1, **kinds})
    return median_seconds({"load": scenario.open_world}, 3)["load"], peak_gigabytes()


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder, fresh_processes() as pool:
        for name in ("XML", "gzipped XML"):
            found = []
            for size in SIZES:
                write_fcd(path := Path(folder) / "fcd", size, name != "XML")
                found.append(pool.submit(measure, path).result())
            (small, _), (large, peak) = found
            met = verdict(large / small <= 5 and peak < 1)
            rows.append((name, f"{small:.1f}", f"{large:.1f}", f"{large / small:.1f}", f"{peak:.2f}", met))
    print_table(("file", "seconds, 250k rows", "1M rows", "1M ÷ 250k", "peak GB, 1M", "≤ 5× and < 1 GB"), rows)


if __name__ == "__main__":
    main()
