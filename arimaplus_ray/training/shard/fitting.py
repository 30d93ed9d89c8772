"""Fit one bucket into one shard. Both engines call this, and nothing in it depends on which."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from arimaplus_registry.manifest import Shard
from arimaplus_registry.shard_writer import write_shard

from ...counts.run_summary import Tally
from ...counts.series_counts import Ledger, add_up
from ...grids.layout import Gridded, lay_out
from ...grids.placement import order_rows
from ...ingest.keys import decode_keys
from ...ingest.packed_rows import SeriesRows
from ...model.stored.schema import COMPONENTS, FORECAST, ROWS, SERIES, assemble, schemas
from ...stages.pipeline import fit_batch, timed
from ..plan import Plan
from .concerns import note_worst
from .records import Records
from .stage_inputs import prepare, refuse_wide_regressions

CHUNK_POINTS = 1 << 18  # bounds memory; smaller chunks spend more time in Python, where threads take turns
_POINTS_FOR_ANY_SERIES = 40

Chunk = dict[str, pa.RecordBatch]


def fit_bucket(plan: Plan, bucket: int, parts: Sequence[pa.Table]) -> tuple[Shard, Tally]:
    """Fit the series in these packed rows, and write their shard."""
    tally = Tally()
    with timed(tally.seconds, "regularisation"):
        rows = SeriesRows.gather(parts)
    return store_chunks(plan, SERIES, bucket, fit_rows(rows, plan, tally), tally)


def store_chunks(plan: Plan, part: str, bucket: int, chunks: Iterator[Chunk], tally: Tally) -> tuple[Shard, Tally]:
    """Write a shard from chunks that add their time to `tally` as they are made, and count what it holds."""

    def counted() -> Iterator[Chunk]:
        for chunk in chunks:
            if ROWS in chunk:
                add_up(chunk[ROWS]["counts"], chunk[FORECAST]["error"], tally)
            note_worst(chunk[FORECAST], tally)
            yield chunk

    before = sum(tally.seconds.values())
    spent: dict[str, float] = {}
    with timed(spent, "all"):
        shard = write_shard(plan.store, plan.run, part, bucket, counted(), compressed=[ROWS])
    tally.seconds["storage"] = spent["all"] - (sum(tally.seconds.values()) - before)
    return dataclasses.replace(shard, summary=tally.to_json()), tally


def in_time_order(rows: SeriesRows) -> SeriesRows:
    """Sort each series' rows, unless they are sorted already."""
    ascending = np.diff(rows.times) > 0
    ascending[rows.offsets[1:-1] - 1] = True
    return rows if ascending.all() else rows.reordered(order_rows(rows.offsets, rows.times, rows.values))


def fit_rows(rows: SeriesRows, plan: Plan, tally: Tally, last_times: np.ndarray | None = None) -> Iterator[Chunk]:
    """Yield every table's rows for these series, in order of key."""
    with timed(tally.seconds, "regularisation"):
        rows, ledger = in_time_order(rows), Ledger(len(rows.keys))
        gridded = lay_out(rows, plan, ledger, last_times)
        if rows.features:
            refuse_wide_regressions(rows, gridded, plan, ledger)
    ledger.add("series", 1)
    ledger.add("series_fitted", gridded.lengths > 0)
    sizes = gridded.lengths + gridded.horizons + _POINTS_FOR_ANY_SERIES
    starts = np.flatnonzero(np.diff((np.cumsum(sizes) - 1) // CHUNK_POINTS, prepend=-1))
    for first, last in itertools.pairwise([*starts, len(sizes)]):
        yield _fit_chunk(rows, gridded, first, last, plan, ledger, tally)


def _fit_chunk(
    rows: SeriesRows, gridded: Gridded, first: int, last: int, plan: Plan, ledger: Ledger, tally: Tally
) -> Chunk:
    tables, own = schemas(plan.columns), rows.between(first, last)
    fitted = gridded.lengths[first:last] > 0
    columns: dict[str, dict[str, object]] = {FORECAST: {}, COMPONENTS: {}}
    if fitted.any():
        with timed(tally.seconds, "regularisation"):
            prepared = prepare(rows, gridded, first, last, plan, ledger)
        records = Records(prepared, fit_batch(prepared.inputs, plan.options, tally.seconds), gridded, plan)
        records.count(ledger)
        columns = {FORECAST: records.forecast_columns(), COMPONENTS: records.component_columns()}
        if not fitted.all():
            places = pa.array(np.cumsum(fitted) - 1, mask=~fitted)
            columns = {
                table: {name: pa.array(c).take(places) for name, c in given.items()} for table, given in columns.items()
            }
    columns[FORECAST] |= {
        "ids": decode_keys(own.keys, plan.columns.ids),
        "error": pa.array(gridded.errors[first:last], pa.string()),
    }
    chunk = {name: assemble(tables[name], given | {"key": own.keys}, last - first) for name, given in columns.items()}
    return chunk | {ROWS: own.stored(tables[ROWS], ledger.column(first, last))}
