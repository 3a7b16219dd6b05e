"""Lists a plan's assumptions: the values that size it but do not come from the data, each with the key that sets it."""

from collections.abc import Iterator

from isac_gym.jobs.next_plan.site_world import SiteWorld
from isac_gym.recordings.loads.datasets import AUCKLAND_CREDIT
from isac_gym.scenarios.schema import Scenario
from isac_gym.world.schedule import M2_PER_KM2


def assumed_of_site(scenario: Scenario, world: SiteWorld) -> Iterator[str]:
    """The assumptions behind a site's plan, for everything that a load history does not record."""
    network, levels, settings, swing = scenario.fixed_network, world.levels, scenario.world, world.levels.swing.mean
    if scenario.demand and scenario.demand.devices_per_unit:
        factor = scenario.demand.devices_per_unit
        yield f"The site's devices are the file's value times {factor:g} (demand.devices_per_unit)."
    else:
        density = world.mean_load.device_density_per_m2
        until = " up to demand.train_until" * bool(scenario.demand and scenario.demand.train_until is not None)
        yield (
            f"The mean load{until} is taken as {density * M2_PER_KM2:g} devices per km², or "
            f"{density * network.area_m2:.3g} in the site, whatever its size in the file "
            "(world.device_density_per_km2). Set demand.devices_per_unit to plan for its real size."
        )
    if scenario.demand and scenario.demand.dataset:
        yield f"{AUCKLAND_CREDIT.removesuffix('.')} (demand.dataset)."
    yield _cells(scenario)
    yield (
        f"A device has {levels.targets_per_device.mean:g} targets on average{'' if swing else ', at every hour'} "
        "(world.targets_per_device)."
    )
    if swing:
        yield (
            f"Targets per device swing by {swing:g} over a cycle of {settings.period_windows} windows, counted "
            "on the file's clock (world.swing, world.period_windows, world.phase_windows)."
        )
    yield (
        f"Targets lie within {network.roi_radius_m:g} m of their device (network.roi_radius_m), and mostly near that "
        f"edge for {levels.type_one_share.mean:.0%} of devices (world.type_one_share)."
    )
    if scenario.drift:
        factor = levels.device_density_per_km2.mean / world.settings.device_density_per_km2.mean
        yield (
            f"The scenario's drifts have run their course, and leave the devices at {factor:g} times "
            "the file's and the targets as stated ([[drift]])."
        )
    if ignored := [f"world.{key}" for key in ("noise", "bursts") if getattr(settings, key)]:
        yield f"The load varies as in the file, with nothing drawn on top ({', '.join(ignored)} are for episodes)."


def assumed_of_world(scenario: Scenario) -> Iterator[str]:
    """The assumptions behind a plan for a position log or a synthetic world."""
    positions = scenario.positions
    if not positions:
        tables = "[points]" if scenario.points else "[world], [[drift]]"
        yield f"There is no recording: all devices and targets are drawn from the seed ({tables}, --seed)."
        yield _cells(scenario)
        return
    area = f"{positions.area_m2:g} m²" if positions.area_m2 else "the area that the positions span"
    yield f"The site is one cell of {area} (positions.area_m2)."
    if positions.targets == "synthetic":
        yield "Targets are drawn from the seed (positions.targets, world.targets_per_device, world.swing, --seed)."
    yield f"Only targets within {scenario.fixed_network.roi_radius_m:g} m of a device count (network.roi_radius_m)."


def assumed_of_service(scenario: Scenario, weighs_shortfall: bool, pays_setup: bool) -> Iterator[str]:
    """The assumptions about the resources that devices and targets need, and about the cost of shortfall and set-up."""
    network, reward = scenario.fixed_network, scenario.fixed_reward
    yield (
        f"A device needs {network.required_bits_per_slot:g} bits per slot (network.required_bits_per_slot), and a "
        f"subcarrier carries {network.bits_per_subcarrier:g} (network.bits_per_subcarrier)."
    )
    yield (
        f"Tracking a target takes {network.tracking_rate:g} of a band's slots (network.tracking_rate) and "
        f"{network.cycles_per_target:,.0f} CPU cycles (network.cycles_per_target). Prices and the radio's "
        "constants are those of [network]."
    )
    if weighs_shortfall:
        scale = "reward.reference_consumption" if reward.reference_consumption else "serving the mean load by APs"
        weight = reward.shortfall_weight
        yield f"Serving nothing is as bad as {weight:g} times the cost of {scale} (reward.shortfall_weight)."
    if pays_setup:
        yield f"Acquiring a resource costs {reward.setup_windows:g} windows' rent (reward.setup_windows)."


def _cells(scenario: Scenario) -> str:
    network = scenario.fixed_network
    return (
        f"Devices are spread at random over {network.cells} cell{'s' * (network.cells > 1)} with sides of "
        f"{network.cell_side_m:g} m (network.cells, network.cell_side_m)."
    )
