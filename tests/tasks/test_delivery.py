"""Delivered service: against reference values, the slot-level audit, and counting one by one."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import isac_gym
from isac_gym import Plan
from isac_gym.audit import audit
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.network import formulas
from isac_gym.tasks import find_task
from isac_gym.world.base import WorldId

CASES = json.loads(Path(__file__).with_name("provisioning_cases.json").read_text())
TASK, FIRST = find_task("provisioning"), WorldId("evaluation", 0)
TOLERANCES = {"consumption": 1e-5, "setup": 1e-5, "reward": 5e-3}


def test_reference_cases():
    env = gym.make(TASK.env_id, scenario=CASES["scenario"], forecaster="linear").unwrapped
    env.reset(seed=CASES["seed"])
    assert vars(env.briefing.holding) == pytest.approx(CASES["held_at_start"], rel=1e-12)
    steps = [env.step(env.encode(Plan(**CASES["plans_in_turn"][k % 5]))) for k in range(400)]
    found = [{"window": k, "reward": step[1], **step[4]} for k, step in enumerate(steps, 1)]
    mean = {key: np.mean([window[key] for window in found]) for key in CASES["mean"]}
    for got, expected in [(mean, CASES["mean"]), *((found[w["window"] - 1], w) for w in CASES["windows"])]:
        for key, value in expected.items():
            assert got[key] == pytest.approx(value, abs=TOLERANCES.get(key, 5e-4)), (expected.get("window"), key)


def one_by_one(network, snapshots, centres, plan):
    """(comm, sensing) satisfaction, straight from the points."""
    net = network.coefficients
    density = sum(len(points.devices) for points in snapshots) / (len(snapshots) * network.area_m2)
    cap = formulas.device_cap(net, plan.device_bands, plan.comm_probability)
    safe_m = min(plan.subregion_radius_m, formulas.safe_radius(net, plan.device_bands, density, plan.comm_probability))
    served = devices = tracked = targets = 0
    for points in (points for points in snapshots if len(points.devices)):
        cells = np.linalg.norm(points.devices[:, None] - centres, axis=2).argmin(axis=1)
        crowds = np.unique(cells, return_counts=True)[1]
        rates = net.bits_per_subcarrier * plan.comm_subcarriers * (1 - (1 - plan.comm_probability) ** crowds) / crowds
        served, devices = served + crowds @ np.minimum(rates / net.required_bits_per_slot, 1), devices + crowds.sum()
        gaps = np.linalg.norm(points.targets[:, None] - points.devices, axis=2)
        seen = gaps.min(axis=1) <= net.roi_radius_m + 1e-9
        owners, distances = gaps.argmin(axis=1)[seen], gaps.min(axis=1)[seen]
        left = (distances > plan.subregion_radius_m) | (cap == 0)
        tracked += np.minimum(np.bincount(owners[distances <= safe_m]), cap).sum()
        capacity = formulas.ap_capacity(net, plan.ap_bands, plan.edge_cpu_hz)
        tracked, targets = tracked + np.minimum(np.bincount(cells[owners[left]]), capacity).sum(), targets + seen.sum()
    return served / devices if devices else 1, tracked / targets if targets else 1


WORLDS = {
    "exact": ({"world": {"device_density_per_km2": 2}}, 1e-9),
    "nearly empty": ({"world": {"device_density_per_km2": 0.02, "targets_per_device": 0.7}}, 1e-9),
    "thinned": ({"world": {"device_density_per_km2": 6}}, 5e-4),
    "some overlaps": ({"network": {"cell_side_m": 40}, "world": {"device_density_per_km2": 400}}, 1e-9),
    "many overlaps": (
        {"network": {"cell_side_m": 60, "intervals_per_snapshot": 250}, "world": {"device_density_per_km2": 12000}},
        5e-4,
    ),
}


@pytest.mark.parametrize("kind", [*WORLDS, "log"])
def test_equals_counting_one_by_one(small, kind):
    changes, tolerance = WORLDS.get(kind, (None, 1e-9))
    builder = EpisodeBuilder(
        small.replace(**changes) if changes else Path(__file__).with_name("growing_crowd.toml"), "linear"
    )
    (episode,), rng = TASK.prepare_episodes(builder, [builder.episode(FIRST)]), np.random.default_rng(0)
    load = 1.5 * episode.played.table[:, 1:3].mean(axis=0)
    ranges = np.array([12, 1, 20 * load[0] + 20, 12, load.prod() / 10 + 2, 1e8 * load.prod()])
    plans = rng.random((episode.windows, 6)) * ranges
    plans[:, 2:5], plans[::7, 1] = plans[:, 2:5].round(), 1
    scores, centres = TASK.score(episode, plans), np.mean(builder.world.outlines(), axis=1)
    for step in range(0, episode.windows, 2):
        snapshots = builder.world.points(FIRST, episode.history + step)
        comm, sensing = one_by_one(builder.rules.network, snapshots, centres, Plan.from_row(plans[step]))
        assert scores["comm_satisfaction"][step] == pytest.approx(comm, abs=1e-9)
        assert scores["satisfaction"][step] == pytest.approx((comm + sensing) / 2, abs=tolerance)


def test_agrees_with_the_slot_level_audit_and_with_plannings_delivered_figure(small):
    audited = audit(small, "dt", window=3, forecaster="linear")["checks"]["sensing_satisfaction_device_by_device"]
    provisioning, planning = (
        isac_gym.evaluate("dt", small, seeds=1, forecaster="linear", task=task) for task in ("provisioning", "planning")
    )
    assert provisioning.windows["sensing_satisfaction"][2] == pytest.approx(audited["measured"], abs=5e-4)
    assert planning.rows[0]["delivered_satisfaction"] == pytest.approx(provisioning.rows[0]["satisfaction"], abs=1e-12)
    assert planning.rows[0]["satisfaction"] > planning.rows[0]["delivered_satisfaction"] + 0.1


def test_unevenness_is_1_for_poisson_and_shows_a_mixture_of_devices(small):
    builder = EpisodeBuilder(small, "linear")
    uneven = (
        TASK.prepare_episodes(builder, [builder.episode(FIRST)])[0].tallies.stretch(39, 54).unevenness
    )  # after the drift
    assert [uneven.devices_per_cell.mean(), uneven.targets_per_cell[:, 0].mean()] == pytest.approx([1, 1], abs=0.08)
    shares, targets = np.array([1 / 8, 1 / 2]), 5.5  # within D̂/2, of types I and II
    mixed = 1 + targets * 0.7 * 0.3 * np.ptp(shares) ** 2 / (shares @ [0.7, 0.3])
    assert uneven.targets_per_device.mean(axis=0)[[3, 7]] == pytest.approx([mixed, 1], abs=0.05)
