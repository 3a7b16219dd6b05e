"""A sweep of five prices against five separate leaderboards: how often each piece of work is done, and its time.

Each way runs in a new process, with one job and an empty episode cache.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from unittest import mock

from common import print_table, verdict

import isac_gym
from isac_gym.episodes import builder
from isac_gym.evaluation import scoring
from isac_gym.twin.twin import Twin
from isac_gym.world import counting, patterns

PRICES = [0.00025, 0.0005, 0.001, 0.002, 0.004]
POLICIES, SEEDS = ["dt", "lazy"], 5
WINDOWS, TRAINING_WINDOWS = 500, 100  # of `paper`, history included
WORK = {
    "windows drawn": [(patterns, "draw_pattern")],
    "censuses": [(patterns, "census_of")],
    "worlds tallied": [(counting, "take_tallies"), (builder, "take_tallies")],
    "twins trained": [(Twin, "__init__")],
    "twins run": [(Twin, "trace")],
    "oracles": [(scoring, "_oracle_columns")],
    "runs played": [(scoring.PolicyRecorder, "play")],
}
WAYS = ("sweep", "five leaderboards", "five leaderboards, one cache")


def play(way: str, prices: list[float], seeds: int) -> None:
    options = {"task": "provisioning", "seeds": seeds}
    if way == "sweep":
        isac_gym.sweep(POLICIES, "paper", {"network.cpu_price": prices}, **options)
        return
    for price in prices:
        if way == "five leaderboards":
            os.environ["ISAC_GYM_CACHE"] += "x"  # another empty folder
        isac_gym.leaderboard(POLICIES, isac_gym.load_scenario("paper").replace(network={"cpu_price": price}), **options)


def measure(way: str) -> dict[str, dict[str, float]]:
    """How often each piece of work was done, and its seconds without those of the pieces within it."""
    calls, seconds, inner = Counter(), Counter(), [0.0]

    def counted(name, function):
        def call(*arguments):
            started = time.perf_counter()
            inner.append(0.0)
            try:
                return function(*arguments)
            finally:
                spent = time.perf_counter() - started
                calls[name] += 1
                seconds[name] += spent - inner.pop()
                inner[-1] += spent

        return call

    with ExitStack() as patches:
        for name, places in WORK.items():
            for owner, attribute in places:
                patches.enter_context(mock.patch.object(owner, attribute, counted(name, getattr(owner, attribute))))
        counted("the rest", play)(way, PRICES, SEEDS)
    return {"calls": calls, "seconds": seconds}


def in_new_process(*arguments: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {"ISAC_GYM_CACHE": f"{folder}/cache"}
        return subprocess.check_output([sys.executable, __file__, *arguments], env=variables, text=True)


def main() -> None:
    in_new_process("compile")
    found = [json.loads(in_new_process(way)) for way in WAYS]
    rows = [[name, *(f"{own['calls'][name]:,} in {own['seconds'][name]:.1f} s" for own in found)] for name in WORK]
    totals = [sum(own["seconds"].values()) for own in found]
    rows.append(["the rest", *(f"{own['seconds']['the rest']:.1f} s" for own in found)])
    rows.append(["in all", *(f"{total:.1f} s" for total in totals)])
    rows.append(["the sweep's time ÷ this", *(f"{totals[0] / total:.2f}" for total in totals)])
    print_table(["work", *WAYS], rows)
    windows = SEEDS * WINDOWS + TRAINING_WINDOWS
    once = {"windows drawn": windows, "censuses": windows, "worlds tallied": SEEDS, "twins run": SEEDS}
    print("Each world is drawn, counted and followed once:", verdict(once.items() <= found[0]["calls"].items()))


if __name__ == "__main__":
    if sys.argv[1:] == ["compile"]:
        play("sweep", PRICES[:1], 1)
    elif sys.argv[1:]:
        print(json.dumps(measure(sys.argv[1])))
    else:
        main()
