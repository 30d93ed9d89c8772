"""From a checked request to the bytes of its answer."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.cache import ByteCache

from ..model.calls import METHODS, Answer, Call, sorted_table
from ..model.selection import select
from ..model.stored.block import Block, Result
from ..model.stored.entity import Entity
from ..model.verbs.holiday_info import holiday_info
from ..model.wire import MAX_SERIES
from .browsing import ids_page, listing, overview_answer, track_answer
from .encoding import arrow_answer, json_answer, json_cells, json_rows
from .monitoring import monitor_answer, monitor_weight
from .prepared import prepared_forecast
from .protocol import (
    MAX_ANSWER_ROWS,
    TRACKED_SERIES,
    ForecastRequest,
    HttpError,
    IdsRequest,
    ListingRequest,
    MonitorRequest,
    OverviewRequest,
    Selection,
    TrackRequest,
)

_INLINE_ROWS = 1000
_NOT_ARGUMENTS = ("series", "data", "history")
_WITHOUT_HISTORY = ("forecast", "sample_paths", "arima_evaluate", "arima_coefficients")
_TYPICAL_COLUMNS = 10  # of a response; this many extra quantile columns halve the row limit


@dataclass(slots=True)
class Question:
    """One request to one version."""

    entity: Entity
    method: str
    body: Selection
    as_arrow: bool
    cache: ByteCache
    more: dict[str, object] | None = None  # further fields of the answer

    @property
    def weight(self) -> int:
        """The request's estimated cost in work and memory, in units of one series. Raises if it has too many."""
        series, data = self.body.series, self.body.data or ()
        if type(self.body) is MonitorRequest:  # isinstance is slow for pydantic's classes
            return monitor_weight(self.entity, self.body)
        if type(self.body) is TrackRequest:
            return self.body.last * (1 if series else TRACKED_SERIES // 2)
        if type(self.body) in (ListingRequest, IdsRequest, OverviewRequest) or self.method == "holiday_info":
            return 1
        series_from_data = data and METHODS[self.method].data == "actuals"
        everything = 1 if series_from_data else self.entity.metadata["counts"]["series"]
        count = everything if series is None else len(series) if isinstance(series, list) else 1
        if self._is_by_pattern:  # how many match shows only later, and the limit on rows holds then
            count = min(everything, MAX_SERIES)
        if count > MAX_SERIES:
            raise HttpError(
                413,
                f"The model has {count:,} series, and a request may ask for {MAX_SERIES:,}. Select some with series.",
            )
        return min(max(count * max(vars(self.body).get("n", 0) // 20, 1), 1), MAX_SERIES) + len(data) // 20

    @property
    def _is_by_pattern(self) -> bool:
        """Whether the request names a level, or only some of the ids, so that the model must be read through."""
        entries = self.body.series if isinstance(self.body.series, list) else [self.body.series or {}]
        ids = len(self.entity.columns.id_names)
        return vars(self.body).get("by") is not None or (ids > 1 and any(0 < len(each) < ids for each in entries))

    @property
    def _fills_zeros(self) -> bool:
        """Whether gaps are filled with zeros, so that a few input rows can yield a row for every stored step."""
        return self.entity.options["fill_gaps"] == "zero"

    def answer_at_once(self) -> bytes | None:
        """Answer a short cached forecast without a thread or a read of the store; None for any other request."""
        return self._cached_forecast(_INLINE_ROWS, may_fetch=False)

    def answer(self) -> bytes:
        """Answer, reading from the store as needed."""
        if isinstance(self.body, MonitorRequest):
            table, notices, more = monitor_answer(self.entity, self.body)
            return self._encoded(self._header_fields(notices) | more, table)
        if isinstance(self.body, OverviewRequest):
            table, more = overview_answer(self.entity, self.body, self.cache)
            return self._encoded(self._header_fields(()) | more, table)
        if isinstance(self.body, TrackRequest):
            table, notices = track_answer(self.entity, self.body, self.cache)
            return self._encoded(self._header_fields(notices), table)
        if isinstance(self.body, ListingRequest):
            table, has_more = listing(self.entity, self.body, self.cache)
            head = self._header_fields(()) | {"more": has_more}
            return arrow_answer(head, table) if self.as_arrow else orjson.dumps(head | {"rows": table.to_pylist()})
        if isinstance(self.body, IdsRequest):
            table, has_more = ids_page(self.entity, self.body)
            return self._encoded(self._header_fields(()) | {"more": has_more}, table)
        if self.method == "holiday_info":
            keys = select(self.entity, self.body.series).listed(self.entity)
            return self._encoded(self._header_fields(()), holiday_info(self.entity, keys))
        if quick := self._cached_forecast(MAX_ANSWER_ROWS, may_fetch=True):
            return quick
        arguments = {name: value for name, value in vars(self.body).items() if name not in _NOT_ARGUMENTS}
        has_data = self.body.data is not None
        entity, call = Call.prepared(self.entity, self.method, self.body.series, has_data, arguments)
        rows = call.read(entity, self.body.data)
        answers = list(call.answers(entity, rows, self._within_row_limit(call.blocks(entity, rows), call)))
        head = self._header_fields(notice for answer in answers for notice in answer.result.notices)
        return self._encoded(head, sorted_table([self._trim_history(answer) for answer in answers]))

    @property
    def _history(self) -> int | None:
        """How many points of each history to keep, if the answer has histories and the request says."""
        is_of_new_rows = self.method == "detect_anomalies" and self.body.data is not None
        return None if is_of_new_rows else getattr(self.body, "history", None)

    def _trim_history(self, answer: Answer) -> Answer:
        if self._history is None:
            return answer
        series, columns = answer.result.series, answer.result.columns
        is_past = np.ones(len(series), bool)
        if self.method == "explain_forecast":
            is_past = np.asarray(pc.equal(columns["time_series_type"], "history"))
        ends = np.searchsorted(series, series) + np.bincount(series, is_past).astype(np.int64)[series]
        kept = np.flatnonzero(ends - np.arange(len(series)) <= min(self._history, len(series)))
        return Answer(answer.ids, Result(series[kept], {name: each.take(kept) for name, each in columns.items()}))

    def _encoded(self, head: dict[str, object], table: pa.Table) -> bytes:
        if self.as_arrow:
            return arrow_answer(head, table)
        return json_answer(head, [json_rows(table.column_names, [json_cells(column) for column in table.columns])])

    def _cached_forecast(self, most_rows: int, may_fetch: bool) -> bytes | None:
        """Answer a plain JSON forecast from the cache, or return None. The body's validation is all that it needs."""
        body, columns = self.body, self.entity.columns
        if type(body) is not ForecastRequest or body.data is not None or body.quantiles or body.by is not None:
            return None
        if (
            self.as_arrow
            or columns.features
            or body.cumulative
            or body.period is not None
            or body.observations is not None
        ):
            return None
        if not (keys := select(self.entity, body.series).keys):
            return None
        rows = prepared_forecast(self.entity, self.cache, keys, body, most_rows, may_fetch)
        return None if rows is None else json_answer(self._header_fields(()), rows)

    def _header_fields(self, notices: Iterable[str]) -> dict[str, object]:
        warnings = list(dict.fromkeys(notices))
        head = {"model": self.entity.name, "version": self.entity.version} | (self.more or {})
        return head | ({"warnings": warnings} if warnings else {})

    def _within_row_limit(self, blocks: Iterator[Block], call: Call) -> Iterator[Block]:
        """Yield the blocks, but raise before computing a response that would have too many rows."""
        rows, most = 0, MAX_ANSWER_ROWS * _TYPICAL_COLUMNS // (_TYPICAL_COLUMNS + len(call.query.shares))
        for block in blocks:
            if (rows := rows + self._rows_of(block, call)) > most:
                raise HttpError(413, f"The answer would have more than {most:,} rows. Ask for fewer series or steps.")
            yield block

    def _rows_of(self, block: Block, call: Call) -> int:
        """Return about how many rows a block adds to the answer, or to the work, beyond those of the request."""
        query, rows = call.query, 0
        if METHODS[self.method].data == "covariates":
            paths = query.n if self.method == "sample_paths" else 1
            rows = block.horizons.clip(max=query.horizon or MAX_ANSWER_ROWS).sum() * paths
        elif query.output_time_series and self._fills_zeros:
            rows = block.horizons.sum()
        if self.method in _WITHOUT_HISTORY or (call.reads_values and self.body.data):
            return rows
        is_alone = len(call.keys or ()) == 1 or not self.entity.columns.id_names  # else all history is counted
        is_short = self._history or METHODS[self.method].data is None
        return rows + (
            min(block["length"].sum(), self._history or 0) if is_alone and is_short else block["length"].sum()
        )
