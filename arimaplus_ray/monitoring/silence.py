"""The series that have sent no value for a while."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..ingest.keys import TOTAL
from ..model.calls import Answer
from ..model.stored.block import Block, Points, Result
from ..model.stored.entity import Entity
from .memory import NEVER
from .state import State
from .timeline import point_of


def latest_time(state: State) -> int:
    """Return the time of the newest row of any series, or `NEVER`."""
    held = state.held["time"].to_numpy() if state.held else ()
    return int(np.max([*held, state.memory["seen"].max(initial=NEVER)]))


def silent_series(entity: Entity, state: State, now: int, points: int) -> Iterator[Answer]:
    """Yield the running series that have missed this many points up to `now`, also those that never sent a row."""
    blocks = [*entity.scan(False)]
    keys = pa.concat_arrays([block.arrow("key") for block in blocks])
    seen = np.append(state.memory["seen"], NEVER)[state.places(keys)]
    if state.held:
        at = pc.index_in(state.held["key"], keys)
        np.maximum.at(seen, at.drop_null().to_numpy(), state.held["time"].filter(at.is_valid()).to_numpy())
    for block, own in zip(blocks, np.split(seen, np.cumsum([block.size for block in blocks])), strict=False):
        yield Answer(block.arrow("ids"), _silent(block, own, now, points))


def _silent(block: Block, seen: np.ndarray, now: int, points: int) -> Result:
    """Return a block's series that have missed `points` points, leaving out totals and stopped series."""
    is_total = pc.match_substring(block.arrow("key"), TOTAL).to_numpy(zero_copy_only=False)
    series = np.flatnonzero((block["length"] > 0) & ~block["stopped"] & ~is_total)
    last = np.maximum(seen[series], block.grids.times(*Points(series, block["length"][series] - 1)))
    missed = point_of(block, series, np.maximum(last, now)) - point_of(block, series, last)
    chosen = missed >= points
    columns = {"last_seen": pa.array(last[chosen], pa.timestamp("us", block.columns.zone))}
    return Result(series[chosen], columns | {"missed_points": pa.array(missed[chosen])})
