import ast
from pathlib import Path

import numpy as np
import pytest

from isac_gym import Network, Plan, Scenario
from isac_gym.audit import comparison, slots
from isac_gym.audit.comparison import audit_plan
from isac_gym.network import formulas
from isac_gym.world.base import Points, WorldId

NOBODY = Points(np.zeros((0, 2)), np.zeros((0, 2)))


def audited(plan, density=15, snapshots=50, **channel):
    scenario = Scenario(
        network={"slots_per_interval": 300, "slot_s": 1 / 300, **channel}, world={"device_density_per_km2": density}
    )
    world = scenario.open_world()
    points = world.points(WorldId("training", 0), 101)[:snapshots]
    return audit_plan(world.network, plan, points, world.outlines(), np.random.default_rng(0))


@pytest.mark.parametrize(
    ("plan", "density"),
    [(Plan(6, 0.83, 166, 4, 2, 2e9), 15), (Plan(4, 0.4, 80, 1, 1, 1e9), 4), (Plan(5, 0.7, 300, 8, 3, 5e9), 30)],
)
def test_propositions_1_and_2(plan, density):
    checks = audited(plan, density)["checks"]
    rate, sir = checks["rate_bits_per_slot"], checks["sir_success_at_safe_radius"]
    assert rate["promised"] <= rate["measured"] < 1.8 * rate["promised"]
    assert sir["standard_error"] < 0.006
    assert sir["measured"] == pytest.approx(0.95, abs=3 * sir["standard_error"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "channel",
    [
        {"path_loss_exponent": 3},
        {"interference_nakagami_m": 1, "echo_nakagami_m": 1},
        {"path_loss_exponent": 3.5, "interference_nakagami_m": 2, "echo_nakagami_m": 2},
        {"path_loss_exponent": 4, "interference_nakagami_m": 0.5},
    ],
)
def test_the_safe_radius_holds_in_other_channels(channel):
    found = audited(Plan(1, 0.3, 80, 1, 1, 1e9), snapshots=20, **channel)
    sir = found["checks"]["sir_success_at_safe_radius"]
    assert found["probe_radius_m"] < 10 and sir["standard_error"] < 0.008
    assert sir["measured"] == pytest.approx(0.95, abs=3 * sir["standard_error"])


def test_a_safe_radius_that_ignored_fading_would_be_caught(monkeypatch):
    monkeypatch.setattr(Network, "coefficients", Network().coefficients)
    found = audited(Plan(1, 0.3, 80, 1, 1, 1e9), snapshots=3, interference_nakagami_m=1, echo_nakagami_m=1)
    assert found["checks"]["sir_success_at_safe_radius"]["measured"] < 0.88


def test_a_wrong_safe_radius_would_be_caught(monkeypatch):
    true_radius = formulas.safe_radius
    monkeypatch.setattr(formulas, "safe_radius", lambda *arguments: 1.1 * true_radius(*arguments))
    sir = audited(Plan(6, 0.83, 166, 4, 2, 2e9))["checks"]["sir_success_at_safe_radius"]
    assert sir["measured"] == pytest.approx(0.95 ** (1.1**4), abs=3 * sir["standard_error"])


def test_without_surroundings_success_is_overstated(monkeypatch):
    monkeypatch.setattr(comparison, "interference_reach_m", lambda *_: 0.0)
    assert (
        audited(Plan(6, 0.83, 166, 4, 2, 2e9), snapshots=15)["checks"]["sir_success_at_safe_radius"]["measured"] > 0.98
    )


@pytest.mark.parametrize(
    ("apart_m", "facing", "spoiled"), [(1200, True, True), (1300, True, False), (100, False, False)]
)
def test_two_devices_by_hand(apart_m, facing, spoiled):
    """At 5 m, the SIR is σ̄ R²/(4π 5⁴), which is 100 at R = 1,253 m."""
    devices = np.array([[0.0, 0], [apart_m, 0]])
    targets = np.array([[5.0, 0], [apart_m + (-5 if facing else 5), 0], [0, 8]])
    scene = slots.Scene(Points(devices, targets), np.array([0, 0]), NOBODY)
    run = slots.play_interval(
        Network(slots_per_interval=8000), Plan(6, 0.5, 10, 2, 1, 1e8), scene, 5.0, np.random.default_rng(0)
    )
    assert (run.assigned.tolist(), run.ap_targets.tolist()) == ([1, 1], [1, 0, 0])
    assert run.attempts / 8000 == pytest.approx(0.5, abs=0.02)
    assert run.successes / run.attempts == pytest.approx(0.75 if spoiled else 1, abs=0.02)
    assert run.bits_per_slot == pytest.approx(600 * 0.5 * 0.75, rel=0.04)


def test_caps_on_each_device_lose_what_caps_on_means_do_not():
    devices = np.array([[0.0, 0], [100, 0]])
    targets = np.array([[1.0, 0], [2, 0], [3, 0], [0, 1], [100, 9]])  # four and none inside the subregions
    outlines = Scenario().open_world().outlines()
    found = audit_plan(
        Network(), Plan(5, 0.9, 50, 1, 1, 2e8), [Points(devices, targets)], outlines, np.random.default_rng(0)
    )
    checks = found["checks"]
    assert checks["sensing_satisfaction_device_by_device"]["promised"] == pytest.approx(1)
    assert found["lost_to_individual_caps"] == pytest.approx(2 / 5)
    assert checks["sensing_satisfaction_with_hand_over"]["measured"] == pytest.approx(4 / 5)
    assert (checks["device_delay_s"]["measured"], checks["ap_delay_s"]["measured"]) == pytest.approx((0.1, 0.5))


def test_the_simulator_imports_no_formula():
    tree = ast.parse(Path(slots.__file__).read_text())
    imported = {
        f"{node.module}.{name.name}"
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom)
        for name in node.names
    }
    assert {name for name in imported if name.startswith(("isac_gym.network", "isac_gym.twin"))} == {
        "isac_gym.network.parameters.Network",
        "isac_gym.network.plan.Plan",
    }
    assert "coefficients" not in ast.dump(tree)


@pytest.mark.parametrize("policy", ["dt", "oracle", "random"])
def test_command(cli, small_path, policy):
    arguments = ["audit", "--scenario", small_path, "--forecaster", "linear", "--policy", policy, "--snapshots", 2]
    assert cli(*arguments, "--window", 20, "--json").json["slots"] == 2000
    assert "sir_success_at_safe_radius" in cli(*arguments).out
    assert "from 1 to 30" in cli(*arguments, "--window", 31).err
