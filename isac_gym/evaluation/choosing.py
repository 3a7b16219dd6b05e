"""Chooses the episodes of a comparison: opens its scenarios, picks their seeds, and groups them for the bootstrap."""

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.pools import positive_whole
from isac_gym.evaluation.resampling import Sample
from isac_gym.scenarios.loading import ScenarioChoices, load_scenarios
from isac_gym.support.errors import InputError
from isac_gym.twin.choices import TwinChoices
from isac_gym.world.base import World, WorldId

_USUAL_SEEDS, _USUAL_DRAWS, _MOST_SEEDS = 5, 50, 10_000


def open_builders(
    scenarios: ScenarioChoices, twin: TwinChoices, satisfaction: float | None = None
) -> list[EpisodeBuilder]:
    """An episode builder for each distinct scenario. Different scenarios with the same name are refused."""
    builders: dict[str, EpisodeBuilder] = {}
    for scenario in load_scenarios(scenarios):
        builder = EpisodeBuilder(scenario, twin, satisfaction=satisfaction)
        if builders.setdefault(builder.scenario.name, builder).fingerprints != builder.fingerprints:
            raise InputError(f"Two different scenarios are called {builder.scenario.name!r}. Give each its own name.")
    return list(builders.values())


def check_seeds(seeds: int | None) -> None:
    if seeds is not None and positive_whole("seeds", seeds) > _MOST_SEEDS:
        raise InputError(f"seeds is a count, and may be at most {_MOST_SEEDS:,}, not {seeds:,}.")


def evaluation_seeds(world: World, asked: int | None, seed_per_site: bool, is_family: bool = False) -> range:
    """The evaluation seeds to play. A position log is played once, and a family on many networks."""
    if world.single_episode and not is_family:
        return range(1)
    usual = _USUAL_DRAWS if is_family else _USUAL_SEEDS
    return range(asked or (seed_per_site and len(world.sites_in("evaluation"))) or usual)


def bootstrap_sample(builder: EpisodeBuilder, seeds: range, windows: int) -> Sample:
    """A scenario's episodes, each with the unit by which it is resampled.

    With several sites, the unit is the site. Its name alone identifies it, since one recording may lie in several
    files. Otherwise the unit is the seed, which draws the same random numbers in all scenarios of one stream. All
    position logs count as one recording. Resampling unrelated episodes together does not bias an interval, whereas
    resampling related ones apart makes it too narrow.
    """
    name, world = builder.scenario.name, builder.world
    if builder.single_episode:
        return Sample(name, ("position log",), windows)
    if len(world.sites_in("evaluation")) > 1:
        return Sample(
            name, tuple(("site", builder.of_episode(WorldId("evaluation", seed)).world.site) for seed in seeds)
        )
    return Sample(name, tuple(("stream", builder.scenario.world.stream, seed) for seed in seeds))
