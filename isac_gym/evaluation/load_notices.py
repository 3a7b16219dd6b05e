"""The notices and provenance of the scenarios that were played: their settings, sites, and what intervals cover."""

from collections.abc import Iterator
from typing import Any

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.evaluation.points import PlayedPoint, Point
from isac_gym.evaluation.run_checks import Notice
from isac_gym.recordings.loads.datasets import AUCKLAND_CREDIT


def load_notices(point: Point) -> Iterator[Notice]:
    builder, scenario = point.builder, point.builder.scenario
    if scenario.demand and scenario.demand.dataset:
        yield {"scenario": None, "policy": None, "text": AUCKLAND_CREDIT}
    for text in (*builder.play_notices, *_site_notices(builder, len(point.seeds)), *_draw_notices(point)):
        yield {"scenario": scenario.name, "policy": None, "text": text}


def _draw_notices(point: Point) -> Iterator[str]:
    if refusals := [drawn.refused_draws[0] for drawn in point.builders.values() if drawn.refused_draws]:
        yield (
            f"{len(refusals)} of its {len(point.seeds)} seeds first drew a network that cannot be played, and drew "
            f"again. So the figures leave out that part of its ranges. The first was refused because: {refusals[0]}"
        )
    if (seeds := len(point.seeds)) < (kinds := len(point.builder.scenario.load)):
        yield f"Only the first {seeds} of its {kinds} kinds of load were played. --seeds {kinds} plays them all."
    if point.builder.scenario.is_family and point.builder.satisfaction is not None:
        yield (
            "Its networks differ in cost, and both the level and the cost are means over them all. So the dearest "
            "networks decide the ranks, and a policy can save by serving them worst. Read the figures by setting too."
        )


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
        **_constants(builder),
        **_episode_provenance(played),
        **more,
        "notices": list(builder.world.notices),
        "settings": builder.scenario.model_dump(mode="json"),
    }


def _constants(builder: EpisodeBuilder) -> dict[str, float | None]:
    """The reward's constants Z_ref, w and κ. A constant that differs between the episodes is None."""
    constants = {key: value if isinstance(value, float) else None for key, value in builder.scenario.reward}
    if not builder.rules_differ:
        constants["reference_consumption"] = builder.rules.objective.reference_consumption
    return constants


def _episode_provenance(played: PlayedPoint) -> dict[str, Any]:
    """The provenance of each seed's episode. It is empty unless the scenario has sites or is a family.

    An entry holds the episode's Z_ref, its site and start if there are sites, and its draw in a family.
    """
    builder, episodes = played.point.builder, []
    if "site" not in played.reference[0].columns and not builder.scenario.is_family:
        return {}
    for seed, run in zip(played.point.seeds, played.reference, strict=True):
        episode: dict[str, Any] = {"seed": seed}
        if "site" in run.columns:
            episode |= {key: str(run.columns[key][0]) for key in ("site", "window_start")}
        if "reference_consumption" in run.columns:  # a point that failed has no columns
            episode["reference_consumption"] = float(run.columns["reference_consumption"][0])
        if (drawn := played.point.builders[seed]).draw is not None:
            episode |= {"draw": drawn.draw, "refused_draws": len(drawn.refused_draws)}
        episodes.append(episode)
    return {"episodes": episodes}
