"""Rows that come with a call, as future covariates or as actual values, matched to a model by id and time."""

import bisect
import contextlib
import functools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays.ragged import plain, ranges, whole
from ..errors import DataError, SpellingError
from ..grids.completeness import USUAL, Periods, Span
from ..grids.stored import EXACT, POOLED
from ..ingest.files.pieces import select
from ..ingest.files.sources import Source, open_source
from ..ingest.inference import Survey, file_settings, layout_for_model
from ..ingest.keys import has_missing_id
from ..ingest.layout import Layout
from ..ingest.names import find_column
from ..ingest.queries.queried import Queried
from ..ingest.rows import to_rows
from ..ingest.values.timestamps import UNREADABLE, OrderEvidence, order_evidence
from ..options import numbers_among
from .stored.block import Block, Points
from .stored.entity import UNKNOWN_SERIES, Entity

_FURTHEST_STEP = 1_000_000
EXTRA = "extra:"  # the prefix of input columns that are only carried along
OUT_OF_STOCK = "out of stock"


@dataclass(frozen=True)
class Matched:
    """New rows of a block's series, by series and time. `reason` says why a row has no forecast, or is None."""

    points: Points
    times: np.ndarray
    values: np.ndarray
    reason: np.ndarray
    table: pa.Table
    earlier: "Matched | None" = None  # rows of former calls, whose covariates may still act

    @property
    def usable(self) -> np.ndarray:
        """Which rows have a forecast."""
        return self.reason == None  # noqa: E711 (element by element)

    def where(self, chosen: np.ndarray) -> "Matched":
        """Return some of the rows."""
        table = self.table.take(np.flatnonzero(chosen))
        return Matched(
            self.points.where(chosen), self.times[chosen], self.values[chosen], self.reason[chosen], table, self.earlier
        )

    def merged(self, block: Block, rule: str, span: Span | None, begun: np.ndarray | None = None) -> "Matched":
        """Combine the rows of one point, where the model was trained on sums or on pooled periods.

        A point at which the item ran out of stock has no actual value.
        `span` is the table's, if absent rows are zeros. `begun` marks the series that had rows in an earlier call.
        """
        series, at = self.points
        merging = self.usable & ((block["placement"][series] == POOLED) | (rule == "sum"))
        ran_out = self.usable & ~self._available()
        if not merging.any():
            return replace(self, reason=np.where(ran_out, OUT_OF_STOCK, self.reason)) if ran_out.any() else self
        first = ~(merging & np.roll(merging, 1) & (np.diff(series, prepend=-1) == 0) & (np.diff(at, prepend=-1) == 0))
        group = np.cumsum(first) - 1
        counts, totals = np.bincount(group, ~np.isnan(self.values)), np.bincount(group, np.nan_to_num(self.values))
        values = np.where(counts > 0, totals if rule == "sum" else totals / np.maximum(counts, 1), np.nan)
        kept, times = self.where(first), self.times.copy()
        times[merging] = block.grids.times(series[merging], at[merging])
        kept.reason[group[ran_out]] = OUT_OF_STOCK
        if block["tail_allowance"].any():
            kept.reason[group[self._incomplete(block, span, begun)]] = "incomplete period"
        return Matched(kept.points, times[first], values, kept.reason, kept.table)

    def _available(self) -> np.ndarray:
        if "available" not in self.table.column_names:
            return np.ones(len(self.times), bool)
        return self.table["available"].fill_null(True).to_numpy()

    def _incomplete(self, block: Block, span: Span | None, begun: np.ndarray | None) -> np.ndarray:
        """Return the rows of each period that they fill only in part. Rows a whole period apart are sums already."""
        rows = np.flatnonzero((block["tail_allowance"][self.points.series] > 0) & (self.times != UNREADABLE))
        series = self.points.series[rows]
        near = (np.diff(series) == 0) & (np.diff(self.times[rows]) < 0.75 * block["step"][series[1:]])
        counts, pairs = (np.bincount(found, minlength=block.size) for found in (series, series[1:][near]))
        rows = rows[((counts == 1) | (pairs > 0))[series]]
        periods = Periods(block.grids, *self.points.where(rows), self.times[rows], ~np.isnan(self.values[rows]))
        return rows[periods.incomplete({name: block[name] for name in USUAL}, span, begun) & self.usable[rows]]

    def timestamps(self, zone: str | None) -> pa.Array:
        """Return the rows' own times."""
        return pa.array(self.times, pa.timestamp("us", zone), mask=self.times == UNREADABLE)


def span_of(times: np.ndarray) -> Span | None:
    """Return the first and the last readable time, if there is any."""
    times = times[times != UNREADABLE]
    return (int(times.min()), int(times.max())) if len(times) else None


class NewRows:
    """A table of `key`, `time`, `value`, features and extras, grouped by key.

    `span` is the input's, if the table is only a part of it.
    """

    def __init__(self, table: pa.Table, span: Span | None = None) -> None:
        self._span = span or span_of(table["time"].to_numpy())
        self.table = table.sort_by([("key", "ascending"), ("time", "ascending")]).combine_chunks()
        runs = pc.run_end_encode(whole(self.table["key"]))
        self.keys: pa.Array = runs.values
        self._offsets = np.append(0, runs.run_ends.to_numpy())
        self.notices: list[str] = []

    def joined(self, more: pa.Table | None) -> "NewRows":
        """Return these rows and `more`, which may have other columns."""
        return (
            self
            if more is None
            else NewRows(pa.concat_tables([self.table, more], promote_options="default"), self._span)
        )

    def only(self, more: pa.Table) -> "NewRows":
        """Return `more` alone, with the columns of these rows too."""
        return NewRows(self.table[:0], self._span).joined(more)

    def actuals(self, entity: Entity, block: Block, open_ended: bool = False) -> Matched:
        """Return the rows of a block's series, merged as the training rows were."""
        return self.match(block, open_ended).merged(block, entity.options["duplicates"], self.span_for(entity))

    def span_for(self, entity: Entity) -> Span | None:
        """Return the input's span, if the model takes absent rows for zeros."""
        return self._span if entity.options["fill_gaps"] == "zero" else None

    def _places(self, keys: pa.Array) -> np.ndarray:
        """Return each key's place among ours, or -1. Only those in their range are hashed, as blocks are many."""
        first, last = 0, len(self.keys)
        if 0 < len(keys) < last // 2:
            lowest, highest = (each.as_py() for each in pc.min_max(keys).values())
            first = bisect.bisect_left(self.keys, lowest, key=pa.StringScalar.as_py)
            last = bisect.bisect_right(self.keys, highest, key=pa.StringScalar.as_py)
        return pc.index_in(keys, self.keys[first:last]).fill_null(-1 - first).to_numpy() + first

    def match(self, block: Block, open_ended: bool = False) -> Matched:
        """Return the rows of a block's series, each placed on its series' grid as the training rows were.

        If `open_ended`, rows may lie far past the stored horizon, and a clock that has slipped is forgiven.
        """
        found = self._places(block.arrow("key"))
        counts = np.where(found >= 0, self._offsets[found + 1] - self._offsets[found], 0)
        table = self.table.take(ranges(self._offsets[found], counts))
        series = np.repeat(np.arange(block.size), counts)
        times = table["time"].to_numpy()
        located = (times != UNREADABLE) & (block["length"][series] > 0)
        at, exact = np.zeros(len(times), np.int64), np.zeros(len(times), bool)
        at[located], exact[located] = block.grids.locate(series[located], times[located])
        placement = block["placement"][series]
        pooled = np.flatnonzero(located & (placement == POOLED))
        at[pooled] -= block.grids.times(series[pooled], at[pooled]) > times[pooled]
        ahead = at - block["length"][series]
        beyond = ahead >= (_FURTHEST_STEP if open_ended else block.horizons[series])
        errors, has_closed_slots = block.arrow("error"), np.diff(block.grids.open_offsets)[series] > 0
        reasons = {
            "missing id": has_missing_id(block.arrow("key"))[series],
            UNKNOWN_SERIES: pc.equal(errors, UNKNOWN_SERIES).fill_null(False).to_numpy(zero_copy_only=False)[series],
            "series not fitted": errors.is_valid().to_numpy(zero_copy_only=False)[series],
            "missing timestamp": times == UNREADABLE,
            "before the forecast starts": ahead < 0,
            "beyond the horizon": beyond,
            "off the time grid": ~exact & (placement == EXACT) & (has_closed_slots | (not open_ended)),
        }
        reason = np.full(len(times), None, object)
        for text, applies in reversed(reasons.items()):
            reason[applies] = text
        return Matched(Points(series, at), times, table["value"].to_numpy(), reason, table)


@dataclass(frozen=True)
class NewRowsReader:
    """Converts blocks of one input; it travels to wherever they are read."""

    layout: Layout
    extras: tuple[str, ...]
    missing_values: tuple[float, ...]
    sample: pa.Table

    @property
    def wanted(self) -> list[str]:
        """The input columns to read."""
        return [*self.layout.wanted, *self.extras]

    @property
    def sample_schema(self) -> pa.Schema:
        """The schema of converted blocks."""
        return self.convert(self.sample).schema

    def convert(self, table: pa.Table) -> pa.Table:
        """Return a block in the form that `NewRows` takes."""
        rows = to_rows(table, self.layout)
        values = np.where(np.isin(rows.values, self.missing_values) | np.isinf(rows.values), np.nan, rows.values)
        result = {"key": rows.keys.take(rows.codes), "time": rows.times, "value": values}
        result |= {f"feature_{number}": feature for number, feature in enumerate(rows.features)}
        if self.layout.columns.available:
            result["available"] = np.ones(len(values), bool) if rows.available is None else rows.available
        return pa.table(result | {EXTRA + name: plain(rows.table[name]) for name in self.extras})


def open_new_rows(entity: Entity, data: Any, spelled: Mapping[str, Any] | None = None) -> Source:
    """Find and look at the rows that came with a call. `spelled` holds any options that say how they are written."""
    if isinstance(data, Queried) and data.step is None:
        data = replace(data, step=entity.cadence.step, after=entity.cadence.last_time)
    columns = entity.columns
    expected = (columns.timestamp, columns.value, *columns.id_names, *columns.features)
    return open_source(data, file_settings({"encoding": entity.options["encoding"], **(spelled or {})}, expected))


def plan_reading(entity: Entity, source: Source, with_value: bool, keep_extras: bool, survey: Survey) -> NewRowsReader:
    """Decide how to read new rows, or say what they lack."""
    layout = layout_for_model(source, entity.layout, {}, survey, with_value)
    names = source.sample.column_names
    used = {find_column(names, name) for name in layout.wanted}
    extras = [name for at, name in enumerate(names) if at not in used] if keep_extras and not layout.wide else []
    sample = select(source.sample, [*layout.wanted, *extras], source.description).take([0])
    return NewRowsReader(layout, tuple(extras), numbers_among(entity.options["missing_values"]), sample)


def survey_here(source: Source, column: str) -> Iterator[OrderEvidence]:
    """Read one whole column in this process, for the order of its days and months."""
    return (order_evidence(table[column]) for table in source.read([column], Counter()))


def gather(tables: Iterable[pa.Table], span: Span | None = None) -> NewRows:
    """Join converted blocks. An extra column whose type differs between them becomes text."""
    blocks = list(tables)
    blocks = [block for block in blocks if len(block)] or blocks[:1]
    try:
        return NewRows(pa.concat_tables(blocks, promote_options="permissive"), span)
    except pa.ArrowException:
        fields = [field.with_type(pa.string()) if field.name.startswith(EXTRA) else field for field in blocks[0].schema]
        return NewRows(pa.concat_tables(block.cast(pa.schema(fields)) for block in blocks), span)


@contextlib.contextmanager
def without_reading_options() -> Iterator[None]:
    """Give another way out where the reader's error points to an option that a model's methods do not take."""
    try:
        yield
    except SpellingError as error:
        advice = "Only training and updates take that option: here, use UTF-8, ISO dates and plain numbers."
        raise DataError(f"{error} {advice}") from None


@without_reading_options()
def read_new_rows(entity: Entity, data: Any, with_value: bool, keep_extras: bool) -> NewRows:
    """Read a call's rows in this process."""
    source = open_new_rows(entity, data)
    reader = plan_reading(entity, source, with_value, keep_extras, functools.partial(survey_here, source))
    return gather(map(reader.convert, source.read(reader.wanted, Counter())))
