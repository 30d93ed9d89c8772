"""The sum of all series, for a model whose hierarchy has none."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..stored.block import Block, Points
from ..stored.entity import Entity
from ..stored.schema import SERIES
from .distributions import forecast_distribution

_MOST_ROWS = 50_000_000  # a sum reads every history


class GrandTotal(NamedTuple):
    """`rows` has `time`, `value` and `is_future`. Series that `ended` well before the rest are not in its forecast."""

    rows: pd.DataFrame
    ended: int


def _times(block: Block, ahead: np.ndarray | int) -> np.ndarray:
    """Return the time that lies so many steps after each fitted series' history."""
    fitted = np.flatnonzero(block["length"])
    return block.grids.times(fitted, (block["length"] - 1 + ahead)[fitted])


def _by_time(block: Block, points: Points, values: np.ndarray) -> pd.Series:
    return pd.Series(values).groupby(block.grids.times(*points)).sum()


def _added(parts: list[pd.Series]) -> pd.Series:
    return pd.concat(parts).groupby(level=0).sum()


def grand_total(entity: Entity) -> GrandTotal | None:
    """Add up the histories, and the forecasts as far as all of them reach. Return None if the times do not match."""
    counts, shards = (
        entity.metadata["counts"],
        [each for each in entity.snapshot.contents.shards if each.part == SERIES],
    )
    if len(entity.metadata["frequencies"]) != 1 or counts["series_fitted"] < 2 or counts["rows"] > _MOST_ROWS:
        return None
    now = max(_times(block, 0).max(initial=np.iinfo(np.int64).min) for block in entity.scan(False, shards))
    pasts, futures, ends, steps = [], [], [], []
    for block in entity.scan(True, shards):
        is_current = block["length"] > 0
        is_current[is_current] = _times(block, block.horizons // 2) >= now
        future = Points.runs(block["length"], block.horizons * is_current * (not block.columns.features))
        pasts.append(_by_time(block, block.history(), block.lists("data")[1]))
        futures.append(_by_time(block, future, forecast_distribution(block, future, None).mean()))
        ends.append(_times(block, block.horizons)[is_current[block["length"] > 0]])
        steps.append(block["step"][block["length"] > 0])
    ahead, reached, step = _added(futures), np.concatenate(ends), np.concatenate(steps).min()
    total = pd.concat([_added(pasts), ahead[(ahead.index > now) & (ahead.index <= reached.min())]])
    if np.diff(total.index).min(initial=step) < 0.9 * step:  # such as weeks that start on different days
        return None
    times = pd.to_datetime(total.index, unit="us", utc=True).tz_convert(entity.columns.zone)
    rows = pd.DataFrame({"time": times, "value": total.to_numpy(), "is_future": total.index > now})
    return GrandTotal(rows, sum(map(len, steps)) - len(reached))
