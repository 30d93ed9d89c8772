"""Fit one bucket into one shard. Both engines call this, and nothing in it depends on which."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from arimaplus_registry.manifest import Shard
from arimaplus_registry.shard_writer import write_shard

from ...counts.run_summary import RunSummary, timed
from ...counts.series_counts import SeriesCounts, add_up
from ...grids.gridding import Gridded, lay_out
from ...grids.placement import order_rows
from ...ingest.keys import decode_keys
from ...ingest.packed_rows import SeriesRows
from ...model.stored.schema import COMPONENTS, FORECAST, ROWS, SERIES, assemble
from ...stages.pipeline import fit_batch
from ..plan import Plan
from .concerns import note_worst
from .findings import count_findings
from .records import Records
from .stage_inputs import prepare, refuse_wide_regressions

BATCH_POINTS = 1 << 18  # bounds memory; smaller batches spend more time in Python, where threads take turns
_POINTS_FOR_ANY_SERIES = 40

ShardRows = dict[str, pa.RecordBatch]  # some series' rows of each table


def fit_bucket(plan: Plan, bucket: int, parts: Sequence[pa.Table]) -> tuple[Shard, RunSummary]:
    """Fit the series in these packed rows, and write their shard."""
    summary = RunSummary()
    with timed(summary.seconds, "regularisation"):
        rows = SeriesRows.gather(parts)
    return store_shard(plan, SERIES, bucket, fit_rows(rows, plan, summary), summary)


def store_shard(
    plan: Plan, part: str, bucket: int, chunks: Iterator[ShardRows], summary: RunSummary
) -> tuple[Shard, RunSummary]:
    """Write a shard from chunks that add their time to `summary` as they are made, and count what it holds."""

    def counted() -> Iterator[ShardRows]:
        for chunk in chunks:
            if ROWS in chunk:
                add_up(chunk[ROWS]["counts"], chunk[FORECAST]["error"], summary)
            note_worst(chunk[FORECAST], summary)
            yield chunk

    before = sum(summary.seconds.values())
    spent: dict[str, float] = {}
    with timed(spent, "all"):
        shard = write_shard(plan.store, plan.run, part, bucket, counted(), compressed=[ROWS])
    summary.seconds["storage"] = spent["all"] - (sum(summary.seconds.values()) - before)
    return dataclasses.replace(shard, summary=summary.to_json()), summary


def in_time_order(rows: SeriesRows) -> SeriesRows:
    """Sort each series' rows, unless they are sorted already."""
    ascending = np.diff(rows.times) > 0
    ascending[rows.offsets[1:-1] - 1] = True
    return rows if ascending.all() else rows.reordered(order_rows(rows.offsets, rows.times, rows.values))


def fit_rows(
    rows: SeriesRows, plan: Plan, summary: RunSummary, last_times: np.ndarray | None = None
) -> Iterator[ShardRows]:
    """Yield every table's rows for these series, in order of key."""
    with timed(summary.seconds, "regularisation"):
        rows, series_counts = in_time_order(rows), SeriesCounts(len(rows.keys))
        gridded = lay_out(rows, plan, series_counts, last_times)
        if rows.features:
            refuse_wide_regressions(rows, gridded, plan, series_counts)
    series_counts.add("series", 1)
    series_counts.add("series_fitted", gridded.lengths > 0)
    sizes = gridded.lengths + gridded.horizons + _POINTS_FOR_ANY_SERIES
    starts = np.flatnonzero(np.diff((np.cumsum(sizes) - 1) // BATCH_POINTS, prepend=-1))
    for first, last in itertools.pairwise([*starts, len(sizes)]):
        yield _fit_series(rows, gridded, first, last, plan, series_counts, summary)


def _fit_series(
    rows: SeriesRows,
    gridded: Gridded,
    first: int,
    last: int,
    plan: Plan,
    series_counts: SeriesCounts,
    summary: RunSummary,
) -> ShardRows:
    tables, own = plan.schemas, rows.between(first, last)
    fitted = gridded.lengths[first:last] > 0
    columns: dict[str, dict[str, object]] = {FORECAST: {}, COMPONENTS: {}}
    if fitted.any():
        with timed(summary.seconds, "regularisation"):
            prepared = prepare(rows, gridded, first, last, plan, series_counts)
        state = fit_batch(prepared.inputs, plan.options, summary.seconds)
        count_findings(prepared, state, series_counts)
        records = Records(prepared, state, gridded)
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
    return chunk | {ROWS: own.stored(tables[ROWS], series_counts.column(first, last))}
