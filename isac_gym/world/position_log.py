"""Reads `time,id,kind,x,y` files."""

import pandas as pd

from isac_gym.world.binning import Binned, Rows, bin_rows
from isac_gym.world.sources import PositionSettings


def read_position_log(settings: PositionSettings) -> Binned:
    table = pd.concat([pd.read_csv(path) for path in settings.files])
    entity = table.groupby(["kind", "id"]).ngroup().to_numpy()
    time, x, y = (table[name].to_numpy(float, copy=True) for name in ("time", "x", "y"))
    rows = Rows(time, entity, (table["kind"] == "device").to_numpy(), x, y)
    return bin_rows(rows, settings.window, settings.snapshot_period, [], {})
