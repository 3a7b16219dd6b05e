"""Which episodes a comparison plays: its scenarios, opened once each, and their seeds."""

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.pools import positive_whole
from isac_gym.scenarios.loading import ScenarioChoices, load_scenarios
from isac_gym.support.errors import InputError
from isac_gym.twin.choices import TwinChoices
from isac_gym.world.base import World

_USUAL_SEEDS, _MOST_SEEDS = 5, 10_000


def open_builders(scenarios: ScenarioChoices, twin: TwinChoices) -> list[EpisodeBuilder]:
    builders: dict[str, EpisodeBuilder] = {}
    for scenario in load_scenarios(scenarios):
        builder = EpisodeBuilder(scenario, twin)
        if builders.setdefault(builder.scenario.name, builder).fingerprint != builder.fingerprint:
            raise InputError(f"Two different scenarios are called {builder.scenario.name!r}. Give each its own name.")
    return list(builders.values())


def check_seeds(seeds: int | None) -> None:
    if seeds is not None and positive_whole("seeds", seeds) > _MOST_SEEDS:
        raise InputError(f"seeds is a count, and may be at most {_MOST_SEEDS:,}, not {seeds:,}.")


def evaluation_seeds(world: World, asked: int | None, seed_per_site: bool) -> range:
    """The evaluation seeds to play. A position log is played once."""
    if world.single_episode:
        return range(1)
    return range(asked or (seed_per_site and len(world.sites_in("evaluation"))) or _USUAL_SEEDS)
