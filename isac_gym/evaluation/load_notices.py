"""What results say of the scenarios that were played: their settings, their sites, and what the intervals cover."""

from collections.abc import Iterator, Sequence
from typing import Any

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.evaluation.points import PlayedPoint
from isac_gym.evaluation.run_checks import Notice
from isac_gym.evaluation.runs import Run
from isac_gym.recordings.loads.datasets import AUCKLAND_CREDIT


def load_notices(builder: EpisodeBuilder, seeds: int) -> Iterator[Notice]:
    scenario = builder.scenario
    if scenario.demand and scenario.demand.dataset:
        yield {"scenario": None, "policy": None, "text": AUCKLAND_CREDIT}
    for text in (*builder.play_notices, *_site_notices(builder, seeds)):
        yield {"scenario": scenario.name, "policy": None, "text": text}


def _site_notices(builder: EpisodeBuilder, seeds: int) -> Iterator[str]:
    sites = len(builder.world.sites_in("evaluation"))
    if seeds < sites:
        yield f"Only the first {seeds:,} of its {sites:,} usable sites were played. --seeds {sites} plays them all."
    if seeds > sites > 1:
        yield f"Its {seeds:,} episodes lie at {sites:,} sites, so intervals rest on {sites:,} independent results."
    if sites and all(about["evaluation_stretches"] <= 1 for about in builder.world.site_summaries()):
        covered = "the choice of site, and not of event" if sites > 1 else "only the drawing of points"
        yield f"Every episode plays the same span, so intervals cover {covered}."
    elif sites == 1:
        yield "It has one usable site, so intervals cover the choice of stretch there, and not of site."


def scenario_provenance(played: PlayedPoint, **more: Any) -> dict[str, Any]:
    """A scenario's entry in a result's provenance."""
    builder = played.point.builder
    return {
        "name": builder.scenario.name,
        "seeds": list(played.point.seeds),
        "fingerprint": builder.fingerprint,
        **builder.rules.objective._asdict(),
        **_episode_provenance(builder, played.reference),
        **more,
        "notices": list(builder.world.notices),
        "settings": builder.scenario.model_dump(mode="json"),
    }


def _episode_provenance(builder: EpisodeBuilder, runs: Sequence[Run]) -> dict[str, Any]:
    """For a scenario with sites, each seed's site, start and Z_ref. Sites of different sizes share no Z_ref."""
    if "site" not in runs[0].columns:
        return {}
    keys = {"site": str, "window_start": str, "reference_consumption": float}
    episodes = [
        {"seed": seed} | {key: kind(run.columns[key][0]) for key, kind in keys.items()} for seed, run in enumerate(runs)
    ]
    differs = builder.world.sizes_differ and not builder.scenario.reward.reference_consumption
    return {"episodes": episodes} | ({"reference_consumption": None} if differs else {})
