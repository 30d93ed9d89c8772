"""The sum of all series, for a model that has no hierarchy to say so."""

import numpy as np
import pandas as pd

from ..stored.block import Block, Points
from ..stored.entity import Entity
from .outlook import Outlook

_MOST_ROWS = 50_000_000  # a sum reads every history


def _sums(block: Block) -> tuple[pd.Series, np.ndarray]:
    """Return a block's sum at each time, and for each series the ends of its history and forecast, and its step."""
    steps = block.horizons * (not block.columns.features)
    past, future, fitted = block.history(), Points.runs(block["length"], steps), np.flatnonzero(block["length"])
    times = np.concatenate([block.grids.times(*past), block.grids.times(*future)])
    values = np.concatenate([block.lists("data")[1], Outlook.stored(block, future, None).value()])
    ends = [block.grids.times(fitted, (block["length"] - 1 + more)[fitted]) for more in (0, steps)]
    return pd.Series(values).groupby(times).sum(), np.array([*ends, block["step"][fitted]])


def grand_total(entity: Entity) -> pd.DataFrame | None:
    """Return `time`, `value` and `is_future`, as far as every current series is forecast, or None."""
    counts = entity.metadata["counts"]
    if len(entity.metadata["frequencies"]) != 1 or counts["series_fitted"] < 2 or counts["rows"] > _MOST_ROWS:
        return None
    sums, ends = zip(*map(_sums, entity.scan(True)), strict=True)
    total, (histories, forecasts, steps) = pd.concat(sums).groupby(level=0).sum(), np.hstack(ends)
    if np.diff(total.index).min(initial=steps.min()) < 0.9 * steps.min():  # such as weeks that start on different days
        return None
    now = histories.max()
    total = total[total.index <= (forecasts[forecasts > now].min() if (forecasts > now).any() else now)]
    times = pd.to_datetime(total.index, unit="us", utc=True).tz_convert(entity.columns.zone)
    return pd.DataFrame({"time": times, "value": total.to_numpy(), "is_future": total.index > now})
