"""From a checked request to the bytes of its answer."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.cache import ByteCache

from ..model.calls import METHODS, Answer, Call, sorted_table
from ..model.selection import selected_keys
from ..model.stored.block import Block, Result
from ..model.stored.entity import Entity
from .browsing import listing, overview_answer
from .encoding import arrow_answer, json_answer, json_cells, json_rows
from .monitoring import monitor_answer, monitor_weight
from .prepared import prepared_forecast
from .protocol import (
    MAX_ANSWER_ROWS,
    MAX_SERIES,
    ForecastRequest,
    HttpError,
    ListingRequest,
    MonitorRequest,
    OverviewRequest,
    Selection,
)

_INLINE_ROWS = 1000
_NOT_ARGUMENTS = ("series", "data", "history")
_COLUMNS = 10  # in a usual row; as many quantiles halve the limit on rows


@dataclass(slots=True)
class Question:
    """One request to one version."""

    entity: Entity
    method: str
    body: Selection
    as_arrow: bool
    cache: ByteCache

    @property
    def weight(self) -> int:
        """Roughly how many series' worth of work and memory the answer takes."""
        series, data = self.body.series, self.body.data or ()
        if type(self.body) is MonitorRequest:  # isinstance is slow for pydantic's classes
            return monitor_weight(self.entity, self.body)
        if type(self.body) in (ListingRequest, OverviewRequest):
            return 1
        is_led_by_data = data and METHODS[self.method].data == "actuals"
        everything = 1 if is_led_by_data else self.entity.metadata["counts"]["series"]
        count = everything if series is None else len(series) if isinstance(series, list) else 1
        if count > MAX_SERIES:
            raise HttpError(
                413,
                f"The model has {count:,} series, and a request may ask for {MAX_SERIES:,}. Select some with series.",
            )
        return max(count + len(data) // 20, 1)

    @property
    def _fills_zeros(self) -> bool:
        """Whether a few rows may stand for every stored step."""
        return self.entity.options["fill_gaps"] == "zero"

    def answer_at_once(self) -> bytes | None:
        """Answer a short forecast that is in memory; that is quicker than handing it to a thread."""
        return self._prepared(_INLINE_ROWS, may_fetch=False)

    def answer(self) -> bytes:
        """Answer, reading from the store as needed."""
        if isinstance(self.body, MonitorRequest):
            table, notices, more = monitor_answer(self.entity, self.body)
            return self._encoded(self._head(notices) | more, table)
        if isinstance(self.body, OverviewRequest):
            table, more = overview_answer(self.entity, self.body)
            return self._encoded(self._head(()) | more, table)
        if isinstance(self.body, ListingRequest):
            table, has_more = listing(self.entity, self.body, self.cache)
            head = self._head(()) | {"more": has_more}
            return arrow_answer(head, table) if self.as_arrow else orjson.dumps(head | {"rows": table.to_pylist()})
        if quick := self._prepared(MAX_ANSWER_ROWS, may_fetch=True):
            return quick
        call = self._call()
        rows = call.read(self.entity, self.body.data)
        answers = list(call.answers(self.entity, rows, self._limited(call.blocks(self.entity, rows), call)))
        head = self._head(notice for answer in answers for notice in answer.result.notices)
        return self._encoded(head, sorted_table([self._recent(answer) for answer in answers]))

    @property
    def _history(self) -> int | None:
        """How many points of each history to keep, if the answer has histories and the request says."""
        is_of_new_rows = self.method == "detect_anomalies" and self.body.data is not None
        return None if is_of_new_rows else getattr(self.body, "history", None)

    def _recent(self, answer: Answer) -> Answer:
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

    def _prepared(self, most_rows: int, may_fetch: bool) -> bytes | None:
        """Answer a plain forecast. Its arguments need no check beyond the one that the body has had."""
        body, columns = self.body, self.entity.columns
        if type(body) is not ForecastRequest or body.data is not None or body.quantiles:
            return None
        if self.as_arrow or columns.features or not (keys := selected_keys(body.series, columns)):
            return None
        rows = prepared_forecast(self.entity, self.cache, keys, body, most_rows, may_fetch)
        return None if rows is None else json_answer(self._head(()), rows)

    def _call(self) -> Call:
        arguments = {name: value for name, value in vars(self.body).items() if name not in _NOT_ARGUMENTS}
        return Call.checked(self.entity, self.method, self.body.series, self.body.data is not None, arguments)

    def _head(self, notices: Iterable[str]) -> dict[str, object]:
        warnings = list(dict.fromkeys(notices))
        return {"model": self.entity.name, "version": self.entity.version} | (
            {"warnings": warnings} if warnings else {}
        )

    def _limited(self, blocks: Iterator[Block], call: Call) -> Iterator[Block]:
        """Refuse an answer that would be too large, before it is computed."""
        rows, scoring = 0, call.reads_values
        most = MAX_ANSWER_ROWS * _COLUMNS // (_COLUMNS + len(call.query.shares))
        for block in blocks:
            rows += (
                0
                if scoring
                else block.horizons.clip(max=min(call.query.horizon or MAX_ANSWER_ROWS, MAX_ANSWER_ROWS)).sum()
            )
            rows += block.horizons.sum() if call.query.output_time_series and self._fills_zeros else 0
            if self.method != "forecast" and not (scoring and self.body.data):
                is_alone = len(call.keys or ()) == 1 or not self.entity.columns.id_names  # many cost their whole length
                is_short = self._history or self.method == "change_points"
                rows += (
                    min(block["length"].sum(), self._history or 0) if is_alone and is_short else block["length"].sum()
                )
            if rows > most:
                raise HttpError(413, f"The answer would have more than {most:,} rows. Ask for fewer series or steps.")
            yield block
