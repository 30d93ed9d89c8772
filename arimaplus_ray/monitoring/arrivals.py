"""Which of a call's rows a monitor scores now, which it has had before, and which must wait for more."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..errors import NoRowsError
from ..grids.stored import EXACT, POOLED
from ..model.derived.attribution import stored_terms
from ..model.new_rows import EXTRA, OUT_OF_STOCK, Matched, NewRows, read_new_rows
from ..model.stored.block import Block
from ..model.stored.entity import Entity
from ..model.stored.terms import LAGS
from .memory import NEVER
from .timeline import Clock, mark_far_ahead, point_of, with_zeros

OLD, OPEN = "not after the last row seen", "period still open"


class Sorted(NamedTuple):
    """The rows as they will be reported, the input rows to keep for the next call, and each series' latest time."""

    rows: Matched
    held: pa.Table
    seen: np.ndarray


def read_arrivals(entity: Entity, data: Any) -> NewRows:
    """Read a call's rows. To have none is no fault here: a quiet minute has none."""
    try:
        return read_new_rows(entity, data, True, True)
    except NoRowsError:
        kinds = [pa.string() if categorical else pa.float64() for categorical in entity.columns.categorical]
        features = [(f"feature_{number}", kind) for number, kind in enumerate(kinds)]
        features += [("available", pa.bool_())] if entity.columns.available else []
        schema = pa.schema([("key", pa.string()), ("time", pa.int64()), ("value", pa.float64()), *features])
        return NewRows(schema.empty_table())


def split_arrivals(block: Block, given: Matched, memory: np.ndarray, rule: str, clock: Clock | None) -> Sorted:
    """Split a call's rows into those to score now, those seen before, and those whose period is still open.

    With a `clock`, absent rows are zeros, and the table's latest time closes the periods before it.
    """
    span, (series, ahead) = mark_far_ahead(block, given, memory, clock), block.ahead(given.points)
    placement, usable = block["placement"], given.usable
    merges = (placement == POOLED) | (rule == "sum")
    is_old = usable & (
        (given.times <= memory["seen"][series]) | (merges[series] & (ahead < memory["position"][series]))
    )
    given.reason[is_old] = OLD
    is_new, rows = usable & ~is_old, given.merged(block, rule, span, memory["seen"] != NEVER)

    # The last period may get more rows, unless the model knows what a whole one looks like.
    waits, open_at = merges & (placement != EXACT), np.full(block.size, -1)
    if waits.any():
        owner, last = rows.points.series, np.full(block.size, -1)
        np.maximum.at(last, series[is_new], given.points.at[is_new])
        if span and (own := np.flatnonzero(last >= 0)).size:
            last[own] = np.maximum(last[own], point_of(block, own, np.full(len(own), span[1])))
        is_last = waits[owner] & (rows.points.at == last[owner]) & (rows.reason != OLD)
        is_open = is_last & ((block["tail_allowance"][owner] == 0) | ~rows.usable)
        open_at[owner[is_open]], rows = last[owner[is_open]], replace(rows, reason=np.where(is_open, OPEN, rows.reason))
    is_held, seen = is_new & (given.points.at == open_at[series]), np.full(block.size, NEVER)
    taken = is_new & ~is_held & ~np.isnan(given.values)
    np.maximum.at(seen, series[taken], given.times[taken])
    if span:
        rows = with_zeros(block, rows, span, memory["seen"], False)
        is_known = rows.usable & ~np.isnan(rows.values)
        np.maximum.at(seen, rows.points.series[is_known], rows.times[is_known])
    names = [name for name in given.table.column_names if not name.startswith(EXTRA)]
    return Sorted(rows, given.table.select(names).take(np.flatnonzero(is_held)), np.maximum(seen, memory["seen"]))


def latest_causes(block: Block, rows: Matched) -> pa.Table | None:
    """Return the rows, earlier ones too, that may yet act on a later point through a delayed covariate."""
    terms = stored_terms(block)
    if not terms["lag"].any():
        return None
    names = ["key", "time", "value", *(f"feature_{number}" for number in range(len(block.columns.features)))]
    parts = [rows.where(rows.usable | (rows.reason == OUT_OF_STOCK)), *([rows.earlier] if rows.earlier else [])]
    series, at = (np.concatenate(each) for each in zip(*(part.points for part in parts), strict=True))
    last = np.zeros(block.size, np.int64)
    np.maximum.at(last, series, at)
    kept = np.isin(series, terms["series"][terms["lag"] > 0]) & (at > last[series] - LAGS)
    return pa.concat_tables(part.table.select(names) for part in parts).filter(pa.array(kept))


def not_sent_again(held: pa.Table | None, sent: pa.Table) -> pa.Table | None:
    """Return the held rows that a call does not bring itself."""
    if not held:
        return None
    numbered = held.select(["key", "time"]).append_column("row", pa.array(np.arange(len(held))))
    left = numbered.join(sent.select(["key", "time"]), ["key", "time"], join_type="left anti", use_threads=False)
    return held.take(np.sort(left["row"].to_numpy()))
