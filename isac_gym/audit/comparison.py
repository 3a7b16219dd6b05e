"""`audit`: what the formulas promise, beside what the slot-level simulation measures.

Targets are assigned by the RoI partition. In each slot, devices talk or sense at random, talkers share their cell's
subcarriers, and a sensing device picks a band and points its beam at one of its targets. The radar equation then sets
the echo against the strongest interferer. Further devices surround the cells as far as one could matter, which is 2 km
in the paper's network. A sensing device without targets still transmits, as Proposition 2 assumes.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from isac_gym.audit.interferers import add_interferers
from isac_gym.audit.slots import IntervalOutcome, interference_reach_m, play_interval
from isac_gym.entrants.entries import decide, enter_one
from isac_gym.entrants.playing import PlayRequest
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.network import formulas, service
from isac_gym.network.census import Census, take_census
from isac_gym.network.parameters import Network
from isac_gym.network.plan import Plan
from isac_gym.scenarios.idle_settings import idle_setting_notices
from isac_gym.scenarios.loading import ScenarioChoice
from isac_gym.support.arrays import Floats, Ints
from isac_gym.support.errors import InputError
from isac_gym.tasks import planning
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.detectors import DetectorChoice
from isac_gym.twin.forecasters import ForecasterChoice
from isac_gym.world.base import Points, WorldId
from isac_gym.world.nearest import assign

Check = dict[str, Any]


def audit(
    scenario: ScenarioChoice = "paper",
    policy: Any = "dt",
    *,
    seed: int = 0,
    window: int | None = None,
    snapshots: int = 50,
    forecaster: ForecasterChoice = "lstm",
    detector: DetectorChoice = "paper",
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Simulate a policy's plan for one window slot by slot, and compare the measurements with the formulas.

    One sensing interval is played on each of up to `snapshots` of the window's snapshots. The window defaults to the
    first that holds a target in an RoI.
    """
    entrant = enter_one(policy)
    builder = EpisodeBuilder(scenario, TwinChoices(forecaster, detector)).of_draw(WorldId("evaluation", seed))
    (episode,) = planning.TASK.prepare_episodes(builder, [EpisodeCache().episode(builder, WorldId("evaluation", seed))])
    step = int(np.argmax(episode.played.column("targets_in_roi") > 0)) if window is None else window - 1
    if not 0 <= step < episode.windows:
        raise InputError(f"There is no window {window}. Choose one from 1 to {episode.windows}.")
    decisions = decide(entrant, PlayRequest(episode, builder.scenario, step + 1, None, builder.choices.built_in()))
    plan = Plan.from_row(decisions.plans[-1].tolist())
    points = builder.world.points(episode.world_id, episode.history + step)[:snapshots]
    rng = np.random.default_rng([seed, step])
    found = audit_plan(builder.rules.network, plan, points, builder.world.outlines(), rng, progress)
    found["notices"] = [*idle_setting_notices(builder.scenario), *decisions.notices]
    return {
        "format": 1,
        "scenario": builder.scenario.name,
        "seed": seed,
        **({} if builder.draw is None else {"draw": builder.draw}),
        "window": step + 1,
        "plan": vars(plan),
        **found,
    }


def audit_plan(
    network: Network,
    plan: Plan,
    snapshots: Sequence[Points],
    outlines: list[Floats],
    rng: np.random.Generator,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Simulate a plan on each snapshot, and compare what is measured with what the formulas promise."""
    occupied = [points for points in snapshots if len(points.devices)]
    if not occupied:
        raise InputError("These snapshots hold no device, so there is nothing to play. Choose another window.")
    distances = np.concatenate([assign(points)[0] for points in occupied])
    distances = distances[network.in_roi(distances)].astype(np.float32)
    census = take_census(network, len(snapshots), sum(len(points.devices) for points in occupied), 1, distances)
    safe_m = formulas.safe_radius(
        network.coefficients, plan.device_bands, census.device_density_per_m2, plan.comm_probability
    )
    senses = plan.device_bands > 0 and plan.comm_probability < 1
    probe_m = min(safe_m, network.roi_radius_m) if senses else 0.0
    reach_m = interference_reach_m(network, max(probe_m, min(plan.subregion_radius_m, network.roi_radius_m) * senses))
    played, further = [], 0
    for points in occupied:
        scene = add_interferers(points, outlines, census, reach_m, rng)
        played.append((scene.cells, play_interval(network, plan, scene, probe_m, rng)))
        further += len(scene.interferers.devices)
        if progress:
            progress(len(played), len(occupied))
    cells = sum(len(np.unique(cells)) for cells, _ in played)
    census = census._replace(devices_per_cell=census.device_sightings / cells)
    checks = _checks(network, plan, census, safe_m, played)
    capped = checks["sensing_satisfaction_device_by_device"]
    return {
        "snapshots": len(occupied),
        "slots": len(occupied) * network.slots_per_interval,
        "probe_radius_m": probe_m,
        "interference_reach_m": reach_m,
        "further_devices_per_snapshot": further / len(occupied),
        "checks": checks,
        "lost_to_individual_caps": 0.0 if capped["measured"] is None else capped["promised"] - capped["measured"],
    }


def _ratio(top: float, bottom: float) -> float | None:
    return top / bottom if bottom > 0 else None


def _check(required: float | None, promised: float | None, parts: Sequence[tuple[float, float]]) -> Check:
    """One row of the audit: a quantity as required, as promised by the formulas, and as measured.

    `parts` has a numerator and a denominator for each snapshot, and the measurement is the ratio of their totals. Its
    standard error is taken over snapshots, since the slots of one snapshot share a geometry.
    """
    tops, bottoms = np.array(parts, dtype=np.float64).T
    measured, error = _ratio(float(tops.sum()), float(bottoms.sum())), None
    if measured is not None and len(parts) > 1:
        error = float(np.std(tops - measured * bottoms, ddof=1) * math.sqrt(len(parts)) / bottoms.sum())
    return {"required": required, "promised": promised, "measured": measured, "standard_error": error}


def _checks(
    network: Network, plan: Plan, census: Census, safe_m: float, played: Sequence[tuple[Ints, IntervalOutcome]]
) -> dict[str, Check]:
    """The audit's rows, by name. `played` holds, per snapshot, each device's cell and what happened."""
    net, runs = network.coefficients, [interval for _, interval in played]
    density, devices, targets = census[:3]
    assigned, tracked = service.on_device(net, plan.row, density, targets, census.distances_m)
    left_to_ap = devices * (targets - assigned)
    capacity = formulas.ap_capacity(net, plan.ap_bands, plan.edge_cpu_hz)
    on_means = service.sensing_satisfaction(devices, targets, assigned, tracked, capacity)
    slots, cycles, sir = network.slots_per_interval, network.cycles_per_target, network.sir_probability
    return {
        "rate_bits_per_slot": _check(
            network.required_bits_per_slot,
            formulas.rate(net, plan.comm_subcarriers, devices, plan.comm_probability),
            [(run.bits_per_slot.sum(), len(run.assigned)) for run in runs],
        ),
        "sir_success_at_safe_radius": _check(
            sir, sir, [(run.probe_successes.sum(), run.sensing_slots.sum()) for run in runs]
        ),
        "sir_success_of_assigned_targets": _check(
            sir, sir if tracked == assigned else None, [(run.successes.sum(), run.attempts.sum()) for run in runs]
        ),
        "device_tracking_frequency": _check(
            network.tracking_rate,
            _ratio(1 - plan.comm_probability, assigned),
            [(run.attempts.sum() / slots, run.assigned.sum()) for run in runs],
        ),
        "ap_tracking_frequency": _check(
            network.tracking_rate,
            _ratio(min(plan.ap_bands, left_to_ap), left_to_ap),
            [(np.minimum(run.ap_targets, plan.ap_bands).sum(), run.ap_targets.sum()) for run in runs],
        ),
        "device_delay_s": _check(
            network.interval_s,
            _ratio(assigned * cycles, network.device_cpu_hz),
            [(run.assigned.sum() * cycles, len(run.assigned) * network.device_cpu_hz) for run in runs],
        ),
        "ap_delay_s": _check(
            network.interval_s,
            _ratio(left_to_ap * cycles, plan.edge_cpu_hz),
            [(run.ap_targets.sum() * cycles, len(np.unique(cells)) * plan.edge_cpu_hz) for cells, run in played],
        ),
        **{
            f"sensing_satisfaction_{name}": _check(
                None, on_means, [_served_one_by_one(network, plan, safe_m, *each, hand_over) for each in played]
            )
            for name, hand_over in (("device_by_device", False), ("with_hand_over", True))
        },
    }


def _served_one_by_one(
    network: Network, plan: Plan, safe_m: float, cells: Ints, run: IntervalOutcome, hand_over: bool
) -> tuple[float, float]:
    """(Targets served, targets in RoIs) when each device and AP is held to its own cap in this very snapshot.

    A device serves its nearest targets first. With `hand_over`, those beyond its cap go to its AP.
    """
    by_cpu = network.interval_s / network.cycles_per_target
    device_cap = min((1 - plan.comm_probability) / network.tracking_rate, network.device_cpu_hz * by_cpu)
    ap_cap = min(plan.ap_bands / network.tracking_rate, plan.edge_cpu_hz * by_cpu)
    safe = np.bincount(run.target_owners[run.target_distances_m <= safe_m], minlength=len(run.assigned))
    surplus = np.bincount(cells, np.maximum(run.assigned - device_cap, 0), minlength=network.cells)
    served = np.minimum(safe, device_cap).sum() + np.minimum(run.ap_targets + hand_over * surplus, ap_cap).sum()
    return float(served), float(run.assigned.sum() + run.ap_targets.sum())
