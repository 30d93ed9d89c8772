"""Fit one bucket into one shard. Both engines call this, and nothing in it depends on which."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from arimaplus_registry.held import HeldStore
from arimaplus_registry.manifest import Shard
from arimaplus_registry.shard_writer import write_shard

from ...arrays.ragged import as_lists
from ...counts.run_summary import RunSummary, timed
from ...counts.series_counts import add_up
from ...ingest.keys import decode_keys
from ...ingest.packed_rows import SeriesRows
from ...model.stored.block import Block
from ...model.stored.input_rows import without_repeats
from ...model.stored.schema import COMPONENTS, FORECAST, ROWS, SERIES, assemble
from ...stages.pipeline import fit_batch
from ...stages.pooling.reduction import digests
from ..plan import Plan
from ..receipts import REUSED, receipt_name, take_over, write_receipt
from .compaction import compacted, tolerances_of
from .early_zeros import with_early_zeros
from .findings import count_findings
from .layout import LaidOut
from .loans import loan_texts
from .records import Records
from .running_totals import are_running_totals, through_increments

ShardRows = dict[str, pa.RecordBatch]  # some series' rows of each table


class NewBucket:
    """A bucket of packed rows, all of whose series are fitted; see `rounds.Bucket`."""

    def __init__(self, plan: Plan, bucket: int, parts: Sequence[pa.Table]) -> None:
        self._plan, self._bucket, self._summary = plan, bucket, RunSummary()
        with timed(self._summary.seconds, "regularisation"):
            rows = SeriesRows.gather(parts) if parts else None
        self.laid = LaidOut.of(rows, plan, self._summary) if rows else None

    def has_borrowers(self) -> bool:
        """Tell whether any series would use a pooled prior."""
        return self.laid is not None and bool(self.laid.borrowers.any())

    def store(self) -> tuple[Shard, RunSummary] | None:
        """Fit the series and write their shard, or reuse one from an earlier run; return None if there are no rows."""
        if self.laid is None:
            return None
        plan, summary = self._plan, self._summary
        if isinstance(plan.store, HeldStore):  # which no later job could resume from
            return store_shard(plan, SERIES, self._bucket, fit_series(self.laid, plan, summary), summary)
        receipt = receipt_name(plan, self._bucket, self.laid.rows, digests(plan.priors))
        if shard := take_over(plan, receipt):
            summary = RunSummary(Counter({REUSED: 1}), seconds=summary.seconds)
        else:
            shard, summary = store_shard(plan, SERIES, self._bucket, fit_series(self.laid, plan, summary), summary)
        write_receipt(plan, receipt, shard)
        return shard, summary


def store_shard(
    plan: Plan, part: str, bucket: int, chunks: Iterator[ShardRows], summary: RunSummary
) -> tuple[Shard, RunSummary]:
    """Write the chunks as a shard, and return it with `summary`, updated with its counts and storage time."""

    def counted() -> Iterator[ShardRows]:
        for chunk in chunks:
            if ROWS in chunk:
                add_up(chunk[ROWS]["counts"], chunk[FORECAST]["error"], summary)
            yield chunk

    before = sum(summary.seconds.values())
    spent: dict[str, float] = {}
    with timed(spent, "all"):
        shard = write_shard(plan.store, plan.run, part, bucket, counted(), compressed=[ROWS])
    summary.seconds["storage"] = spent["all"] - (sum(summary.seconds.values()) - before)
    return dataclasses.replace(shard, summary=summary.to_json()), summary


def fit_series(laid: LaidOut, plan: Plan, summary: RunSummary) -> Iterator[ShardRows]:
    """Fit the series batch by batch, and yield each batch's rows of every table, in order of key."""
    return (_fit_batch(laid, first, last, plan, summary) for first, last in laid.batches())


def fit_block(laid: LaidOut, plan: Plan, summary: RunSummary, of_increments: bool = False) -> Block:
    """Fit the series, and return them as a reader sees them."""
    chunks = [_fit_batch(laid, first, last, plan, summary, of_increments) for first, last in laid.batches()]
    return Block(plan.columns, *(pa.Table.from_batches(c[name] for c in chunks) for name in (FORECAST, COMPONENTS)))


def _last_features(rows: SeriesRows) -> pa.Array:
    """Return a list for each series, with each covariate of its last row as text."""
    count, size = len(rows.features), len(rows.keys)
    texts = pa.concat_arrays([feature.take(rows.offsets[1:] - 1).cast(pa.string()) for feature in rows.features])
    return as_lists(texts.take(np.arange(count * size).reshape(count, size).T.ravel()), np.full(size, count))


def _fit_batch(
    laid: LaidOut, first: int, last: int, plan: Plan, summary: RunSummary, of_increments: bool = False
) -> ShardRows:
    rows, gridded, series_counts = laid.rows, laid.gridded, laid.counts
    tables, own = plan.schemas, rows.between(first, last)
    fitted = gridded.lengths[first:last] > 0
    columns: dict[str, dict[str, object]] = {FORECAST: {}, COMPONENTS: {}}
    meters = own.keys[:0]
    if fitted.any():
        with timed(summary.seconds, "regularisation"):
            prepared = laid.prepared(first, last, plan)
        state = fit_batch(prepared.inputs, plan.options, summary.seconds)
        count_findings(prepared, state, series_counts)
        records = Records(prepared, state, gridded)
        meters = rows.keys.take(prepared.chosen[are_running_totals(state) & (not of_increments)])
        head, components = records.forecast_columns(), records.component_columns()
        head["borrowed"] = loan_texts(state, rows.keys.take(prepared.chosen), plan.columns)
        if prepared.launches.any():
            head, components = with_early_zeros(head, components, prepared.launches)
        columns = {FORECAST: head, COMPONENTS: components}
        if not fitted.all():
            places = pa.array(np.cumsum(fitted) - 1, mask=~fitted)
            columns = {
                table: {name: pa.array(c).take(places) for name, c in given.items()} for table, given in columns.items()
            }
    columns[FORECAST] |= {
        "ids": decode_keys(own.keys, plan.columns.ids),
        "error": pa.array(gridded.errors[first:last], pa.string()),
        **({"last_features": _last_features(own)} if own.features else {}),
        **({} if own.regions is None else {"holiday_region": own.regions}),
    }
    stored, components = own.stored(tables[ROWS], series_counts.column(first, last)), columns[COMPONENTS]
    if components:
        stored = without_repeats(stored, components["data"], components["filled"])
        tolerances = tolerances_of(pa.array(columns[FORECAST]["sigma"]), components["data"])
        columns[COMPONENTS] = compacted(tables[COMPONENTS], components, tolerances)
    chunk = {name: assemble(tables[name], given | {"key": own.keys}, last - first) for name, given in columns.items()}
    if len(meters):
        fit = functools.partial(fit_block, summary=summary, of_increments=True)
        block = Block(plan.columns, pa.table(chunk[FORECAST]), pa.table(chunk[COMPONENTS]))
        chunk[FORECAST] = through_increments(block, meters, plan, fit).combine_chunks().to_batches()[0]
    return chunk | {ROWS: stored}
