"""What a frame shows, and its text form."""

from typing import NamedTuple

import numpy as np

from isac_gym.episodes.episode import Episode
from isac_gym.network import formulas
from isac_gym.network.census import Census
from isac_gym.network.plan import Plan
from isac_gym.support.arrays import Floats
from isac_gym.support.text import printable
from isac_gym.twin.emulation import sensing_capacity

_SPARK = "▁▂▃▄▅▆▇█"
_SPARK_WINDOWS = 48


class View(NamedTuple):
    """What a frame shows: the window just played and its plan.

    Before the first step, it shows the window that precedes the coming one, without a plan.

    Attributes:
        skipped: how many windows were skipped because the episode was started at a later one.
        score: the last step's reward and info.
    """

    name: str
    episode: Episode
    skipped: int
    plans: list[Plan]
    score: dict[str, float]

    @property
    def window(self) -> int:
        return self.skipped + len(self.plans)

    @property
    def row(self) -> int:
        return self.episode.history + self.window - 1

    @property
    def census(self) -> Census:
        return self.episode.censuses[self.row]

    def headline(self) -> str:
        if not self.plans:
            return f"{printable(self.name)}: before window {self.window + 1} of {self.episode.windows}"
        score = self.score
        setup = f"set-up {score['setup']:.1f}, " if "setup" in score else ""
        return (
            f"{printable(self.name)}: window {self.window} of {self.episode.windows}, satisfaction "
            f"{score['satisfaction']:.3f}, consumption {score['consumption']:.1f}, {setup}reward {score['reward']:.3f}"
        )

    def plan_line(self) -> str:
        if not self.plans:
            return "no plan yet"
        plan = self.plans[-1]
        return (
            f"D_max {plan.subregion_radius_m:.1f} m, ρ_c {plan.comm_probability:.2f}, X_c {plan.comm_subcarriers}, "
            f"X_I {plan.device_bands}, X_A {plan.ap_bands}, F {plan.edge_cpu_hz / 1e9:.2f} GHz"
        )

    def timelines(self, most: int) -> Floats:
        """The series that are plotted, with a column for each of the last `most` windows that were played.

        The rows are the window's number, the sensing demand and capacity per cell, the subcarriers needed and reserved,
        and the flags H^S and H^D.
        """
        episode, net, columns = self.episode, self.episode.rules.network.coefficients, []
        for step in range(max(self.window - most, self.skipped), self.window):
            census, plan = episode.censuses[episode.history + step], self.plans[step - self.skipped]
            devices = census.devices_per_cell
            needed = formulas.subcarriers_needed(net, devices, plan.comm_probability) if devices else 0.0
            sensing = (devices * census.targets_per_device, sensing_capacity(net, plan.row, census))
            columns.append((step + 1, *sensing, needed, plan.comm_subcarriers, *episode.flags[step]))
        return np.array(columns, dtype=np.float64).reshape(-1, 7).T

    def text(self) -> str:
        census = self.census
        lines = [
            self.headline(),
            f"load      {census.devices_per_cell:.1f} devices per cell, {census.targets_per_device:.2f} targets each",
            f"plan      {self.plan_line()}",
        ]
        if self.plans:
            _, demand, capacity, _, _, independent, joint = self.timelines(_SPARK_WINDOWS)
            top = max(demand.max(), capacity.max(), 1e-9)
            for name, values in (("demand", demand), ("capacity", capacity)):
                spark = "".join(_SPARK[round(7 * value / top)] for value in values)
                lines.append(f"{name:10}{spark} {values[-1]:.1f} targets per cell")
            for name, flags in (("H^S", independent), ("H^D", joint)):
                lines.append(f"{name:10}{''.join('!' if flag else '·' for flag in flags)}")
        return "\n".join(lines) + "\n"
