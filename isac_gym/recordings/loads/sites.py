"""A load history with a world for each site."""

from collections.abc import Callable
from functools import cached_property
from itertools import cycle
from typing import Any

import numpy as np

from isac_gym.network.census import Censuses
from isac_gym.recordings.loads.source_series import source_series
from isac_gym.recordings.loads.splits import SplitTable
from isac_gym.recordings.loads.stretches import NoStretchError
from isac_gym.recordings.loads.world import DemandWorld
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError, merged_notices
from isac_gym.support.text import some_of
from isac_gym.world.base import Load, Points, Realisation, RecordedSeries, Split, World, WorldId
from isac_gym.world.load_record import LoadRecord
from isac_gym.world.synthetic import HISTORIES_WHEN_SEEDS_DIFFER

_MOST_LEARNED_FROM = 32


class SitesWorld(World):
    """The sites of a load history. A seed picks one, whose `DemandWorld` then makes the episode.

    Evaluation seeds take the usable sites in turn, in the file's order. Training seeds take them in a shuffled order,
    so that a pool with fewer worlds than sites is a fair sample. Whether a site is trained on depends on training
    steps alone. Without `devices_per_unit` all sites have one size. They then share the rules that suit the highest
    peak, and forecasters that learn from several of them.
    """

    def __init__(self, split: SplitTable, open_site: Callable[[str], DemandWorld]) -> None:
        self.split, self._open_site, self.sizes_differ = split, open_site, bool(split.devices_per_unit)
        self._about: dict[str, dict[str, Any]] = {}
        self._left_out: list[tuple[str, str]] = []
        self._usable: dict[Split, list[str]] = {"training": [], "evaluation": []}
        loads, avoiding, last = [], [], None
        for name in split.table.names:
            if world := self._examine(name):
                loads.append((world.mean_load, world.peak_load))
                avoiding += [name] if world.stretch_notices else []
                last = world
        if last is None:
            raise self._nothing_to_play("training")
        means, peaks = np.transpose(loads, (1, 0, 2))
        self.network, self.peak_load = last.network, Load(*peaks.max(axis=0).tolist())
        self.mean_load = Load(*means.mean(axis=0).tolist()) if self.sizes_differ else last.mean_load
        self._summary = {key: value for key, value in last.summary().items() if key != "mean_devices"}
        self._outlines = last.outlines()
        self.notices = [notice for notice in last.notices if notice not in last.stretch_notices]
        self.notices += merged_notices(self._left_out)
        if avoiding and not split.gaps_are_known:
            self.notices.append(
                f"Episodes fill short gaps and avoid long or idle ones, at {some_of(avoiding, 2)}. See `inspect`."
            )

    def sites_in(self, split: Split) -> tuple[str, ...]:
        if not self._usable[split]:
            raise self._nothing_to_play(split)
        return self._training_order if split == "training" else tuple(self._usable[split])

    def site_of(self, world_id: WorldId) -> str:
        sites = self.sites_in("evaluation" if world_id.split == "evaluation" else "training")
        return sites[world_id.seed % len(sites)]

    def at_site(self, site: str) -> DemandWorld:
        world = self._open_site(self.split.table.names[self.split.table.index(site)])
        world.network = self.network
        if not self.sizes_differ:
            world.peak_load = self.peak_load
        return world

    def realise(self, world_id: WorldId, tallied_history: int | None = None) -> Realisation:
        return self.at_site(self.site_of(world_id)).realise(world_id, tallied_history)

    def load_record(self, world_id: WorldId) -> LoadRecord:
        return self.at_site(self.site_of(world_id)).load_record(world_id)

    def recorded_series(self) -> RecordedSeries:
        return source_series(self.split)

    def training_span(self) -> tuple[float, float]:
        return self.split.span(range(self.split.training_steps))

    def played_span(self, world_id: WorldId) -> tuple[float, float]:
        return self.at_site(self.site_of(world_id)).played_span(world_id)

    def points(self, world_id: WorldId, index: int) -> list[Points]:
        return self.at_site(self.site_of(world_id)).points(world_id, index)

    def outlines(self) -> list[Floats]:
        return self._outlines

    def training_histories(self) -> list[Censuses]:
        sites = zip(range(HISTORIES_WHEN_SEEDS_DIFFER), cycle(self._training_order))
        return [self.at_site(site).training_history(number) for number, site in sites]

    def training_density(self) -> Floats:
        return np.array([self.at_site(site).training_density() for site in self._training_order[:_MOST_LEARNED_FROM]])

    def summary(self) -> dict[str, Any]:
        return self._summary

    def site_summaries(self) -> list[dict[str, Any]]:
        return list(self._about.values())

    @cached_property
    def _training_order(self) -> tuple[str, ...]:
        names = self._usable["training"]
        return tuple(names[place] for place in np.random.default_rng(0).permutation(len(names)))

    def _examine(self, name: str) -> DemandWorld | None:
        """Record a site's summary, and which splits can play it.

        Returns the site's world if it can be trained on, and otherwise None. Evaluation, too, plays only such sites.
        """
        values = self.split.table.values[:, len(self._about)]
        about = self._about[name] = {
            "site": name,
            **dict.fromkeys(("mean_value", "peak_value", "mean_devices")),
            "steps_unmeasured": int(np.isnan(values).sum()),
            "training_stretches": 0,
            "evaluation_stretches": 0,
            "left_out": None,
            "notices": [],
        }
        try:
            world = self._open_site(name)
            about |= {key: getattr(world, key) for key in ("mean_value", "peak_value", "mean_devices")}
            about["notices"] = world.stretch_notices
            for split, usable in self._usable.items():
                world.check_playable(split)
                about[f"{split}_stretches"] = world.stretch_count(split)
                usable.append(name)
        except InputError as error:
            about["left_out"] = str(error)
            if not (isinstance(error, NoStretchError) and self.split.gaps_are_known):
                part = " of evaluation" if about["training_stretches"] else ""
                self._left_out.append((name, f"The site {name!r} is left out{part}. {error}"))
        return world if about["training_stretches"] else None

    def _nothing_to_play(self, split: Split) -> InputError:
        trained_on = split == "evaluation"
        first = next(a for a in self._about.values() if a["left_out"] and bool(a["training_stretches"]) == trained_on)
        return InputError(
            f"None of the {len(self._about):,} sites suits {split}. At {first['site']!r}: {first['left_out']}"
        )
