"""Notices for the keys of `[network]` that do nothing in a scenario, or less than their names suggest."""

from collections.abc import Collection, Iterator

from isac_gym.network.channel import FREE_SPACE_EXPONENT
from isac_gym.network.parameters import Network
from isac_gym.scenarios.schema import Scenario

REPLACED_BY_A_POSITION_LOG = {
    "cells": "which is always one cell",
    "cell_side_m": "whose area is positions.area_m2, or else the area that its positions span",
    "intervals_per_window": "whose windows last positions.window",
    "intervals_per_snapshot": "whose snapshots are positions.snapshot_period apart",
}


def idle_setting_notices(scenario: Scenario, varied_keys: Collection[str] = ()) -> Iterator[str]:
    """Yield a notice for each key that has less effect than it seems to, if it was changed or a sweep varies it."""
    network = scenario.network
    varied = {key for key in Network.model_fields if f"network.{key}" in varied_keys}
    changed = {*network.changed_keys(), *varied}
    if "sensing_power_dbm" in changed:
        yield (
            "network.sensing_power_dbm changes no figure. Echo and interference both grow with it and the model has "
            "no noise, so it cancels out of the SIR."
        )
    rate_follows = "bits_per_subcarrier" in (varied if "subcarrier_hz" in varied else changed)
    if "subcarrier_hz" in changed and not rate_follows:
        yield (
            "network.subcarrier_hz changes a subcarrier's price, but not its rate. To keep the spectral efficiency, "
            "change network.bits_per_subcarrier in proportion."
        )
    if "interference_nakagami_m" in changed and dict(network)["path_loss_exponent"] == FREE_SPACE_EXPONENT:
        yield (
            "network.interference_nakagami_m changes no figure while network.path_loss_exponent is 2. The chance of "
            "meeting the SIR threshold then depends only on the interferers' mean gain, which is 1."
        )
    if scenario.positions:
        for key, reason in REPLACED_BY_A_POSITION_LOG.items():
            if key in changed:
                yield f"network.{key} is ignored on a position log, {reason}."
