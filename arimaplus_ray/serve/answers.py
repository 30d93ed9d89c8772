"""From a checked request to the bytes of its answer."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import orjson

from ..model.block import Block
from ..model.entity import Entity
from ..model.methods import Call, sorted_table
from .encoding import arrow_answer, json_answer
from .protocol import MAX_ANSWER_ROWS, MAX_SERIES, HttpError, Selection

_INLINE_ROWS = 1000


@dataclass(frozen=True)
class Question:
    """One request to one version."""

    entity: Entity
    method: str
    body: Selection
    as_arrow: bool

    @property
    def weight(self) -> int:
        """Roughly how many series' worth of work and memory the answer takes."""
        series, data = self.body.series, self.body.data or ()
        everything = 1 if data and self.method == "detect_anomalies" else self.entity.metadata["counts"]["series"]
        count = everything if series is None else len(series) if isinstance(series, list) else 1
        if count > MAX_SERIES:
            raise HttpError(
                413,
                f"The model has {count:,} series, and a request may ask for {MAX_SERIES:,}. Select some with series.",
            )
        return max(count + len(data) // 20, 1)

    def answer_at_once(self) -> bytes | None:
        """Answer a short forecast of one series that is in memory; that is quicker than handing it to a thread."""
        if self.method != "forecast" or self.body.data is not None or self.as_arrow:
            return None
        call = self._call()
        block = self.entity.cached(call.keys[0]) if call.keys and len(call.keys) == 1 else None
        if block is None or not 0 < min(block.horizons[0], call.query.horizon or _INLINE_ROWS + 1) <= _INLINE_ROWS:
            return None
        ((ids, result),) = call.answers(self.entity, None, [block])
        count = len(result.series)
        cells = [[orjson.dumps(value, default=str)] * count for value in (ids[0].as_py() or {}).values()]
        return json_answer(self._head(result.notices), result.named(self.entity.columns.id_names, cells), count)

    def answer(self) -> bytes:
        """Answer, reading from the store as needed."""
        call = self._call()
        rows = call.read(self.entity, self.body.data)
        answers = list(call.answers(self.entity, rows, self._limited(call.blocks(self.entity, rows), call)))
        head, table = (
            self._head(notice for answer in answers for notice in answer.result.notices),
            sorted_table(answers),
        )
        if self.as_arrow:
            return arrow_answer(head, table)
        columns = dict(zip(table.column_names, table.columns, strict=True))
        for name in answers[0].result.columns:
            if name.startswith("confidence_interval"):
                columns[name] = columns[name.replace("confidence", "prediction")]
        return json_answer(head, columns, len(table))

    def _call(self) -> Call:
        arguments = {name: value for name, value in vars(self.body).items() if name not in ("series", "data")}
        return Call.checked(self.entity, self.method, self.body.series, self.body.data is not None, arguments)

    def _head(self, notices: Iterable[str]) -> dict[str, object]:
        warnings = list(dict.fromkeys(notices))
        return {"model": self.entity.name, "version": self.entity.version} | (
            {"warnings": warnings} if warnings else {}
        )

    def _limited(self, blocks: Iterator[Block], call: Call) -> Iterator[Block]:
        """Refuse an answer that would be too large, before it is computed."""
        rows, scoring = 0, self.method == "detect_anomalies"
        for block in blocks:
            rows += (
                0
                if scoring
                else block.horizons.clip(max=min(call.query.horizon or MAX_ANSWER_ROWS, MAX_ANSWER_ROWS)).sum()
            )
            rows += 0 if self.method == "forecast" or (scoring and self.body.data) else block["length"].sum()
            if rows > MAX_ANSWER_ROWS:
                raise HttpError(
                    413, f"The answer would have more than {MAX_ANSWER_ROWS:,} rows. Ask for fewer series or steps."
                )
            yield block
