"""One call of a served method, in as many requests as the server's limits need."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import TooLargeError
from ..ingest.keys import TOTAL
from ..model.calls import METHODS, NO_MODEL, Call
from ..model.refits import UNUSED_ROWS
from ..model.selection import Selection, selected_keys
from ..model.stored.entity import Entity
from ..model.wire import MAX_SERIES, route_of
from .connection import Connection
from .rows import Outgoing, series_as_given, series_of_keys

Piece = tuple[pa.Table, list[str]]  # some whole series' rows, and the server's warnings


@dataclass(frozen=True)
class RemoteCall:
    """A checked call, with the `series` that the user gave, and its rows."""

    connection: Connection
    entity: Entity
    call: Call
    series: Any
    data: Outgoing | None
    observations: Outgoing | None

    def pieces(self) -> Iterator[Piece]:
        """Yield the answer in one piece or, if that is too large, in several."""
        try:
            if len(self.call.keys or ()) > MAX_SERIES:
                raise TooLargeError
            whole = self._ask(self._selected, self.data, self.observations)
        except TooLargeError:
            if len(keys := self._keys()) < 2:
                raise
        else:
            yield whole
            return
        for group in ([key for key in keys if TOTAL not in key], [key for key in keys if TOTAL in key]):
            yield from self._in_groups(group, min(len(keys) // 2, MAX_SERIES))

    @property
    def _selected(self) -> dict[str, Any]:
        by = self.call.query.by
        series = series_as_given(self.series, self.call.selection, self.entity.columns)
        return {"series": series, "by": [by] if isinstance(by, str) else by if by is None else list(by)}

    def _ask(self, selected: dict[str, Any], data: Outgoing | None, observations: Outgoing | None) -> Piece:
        body = {name: getattr(self.call.query, name) for name in METHODS[self.call.name].arguments} | selected
        body |= {name: rows.records() for name, rows in (("data", data), ("observations", observations)) if rows}
        table, head = self.connection.table(route_of(self.call.name), body)
        return data.with_carried(table) if data else table, head.get("warnings", [])

    def _in_groups(self, keys: list[str], size: int) -> Iterator[Piece]:
        """Ask for `size` series at a time, and for half as many from each refusal on."""
        done = 0
        while group := keys[done : done + size]:
            try:
                table, notices = self._ask_for(group)
            except TooLargeError:
                if len(group) == 1:
                    raise
                size = len(group) // 2
                continue
            done += len(group)
            yield table, [text for text in notices if self._holds_for_the_call(text)]

    def _holds_for_the_call(self, notice: str) -> bool:
        """Tell a warning about the whole call from one that only its splitting causes."""
        if notice == UNUSED_ROWS and self.observations:
            return not len(self.call.selection.leaves_among(self.observations.keys.unique(), self.entity.hierarchy))
        return self.call.keys is not None or not notice.startswith(NO_MODEL)

    def _ask_for(self, keys: list[str]) -> Piece:
        roles, observations = self.entity.columns, self.observations
        selected: dict[str, Any] = {"series": series_of_keys(keys, roles)}
        if self._is_led_by_data and TOTAL not in keys[0]:  # naming a series that the model lacks would be an error
            selected = {"by": roles.id_names if self.entity.hierarchy.trees else None}
        data = self.data and self.data.where(self._needed(self.data, keys, False))
        observations = observations and observations.where(self._needed(observations, keys, True))
        return self._ask(selected, data, observations)

    def _needed(self, rows: Outgoing, keys: list[str], set_calendar: bool) -> np.ndarray:
        """Tell which rows these series need. Others can set the calendar that all share; and none is an error."""
        own = Selection(keys).leaves_among(rows.keys.unique(), self.entity.hierarchy)
        needed = pc.is_in(rows.keys, own).to_numpy(zero_copy_only=False)
        if set_calendar:
            times, firsts = np.unique(rows.times, return_index=True)
            needed[firsts[~np.isin(times, rows.times[needed])][-MAX_SERIES:]] = True
        needed[0] |= not needed.any()
        return needed

    @property
    def _is_led_by_data(self) -> bool:
        return self.call.reads_values and self.data is not None and self.call.keys is None

    def _keys(self) -> list[str]:
        """Return the keys of all series that the call concerns."""
        selection, given = self.call.selection, self.data if self._is_led_by_data else self.observations
        if selection.keys is not None:
            return (keys := pa.array(selection.keys, pa.string())).filter(selection.includes(keys)).to_pylist()
        leaves = given.keys.unique() if given else pa.array([], pa.string())
        keys = pa.concat_arrays([leaves, *self.entity.hierarchy.parent_keys(leaves)]).unique()
        of_rows = keys.filter(selection.includes(keys)).to_pylist()
        if not self._is_led_by_data:
            return list(dict.fromkeys([*stored_keys(self.connection, self.entity, self._selected), *of_rows]))
        has_totals = any(TOTAL in key for key in of_rows)
        stored = set(stored_keys(self.connection, self.entity, self._selected) if has_totals else ())
        return [key for key in of_rows if TOTAL not in key or key in stored]


def stored_keys(connection: Connection, entity: Entity, selected: dict[str, Any]) -> Iterator[str]:
    """Yield the keys of the series that a request's `series` and `by` select."""
    page, has_more = 0, True
    while has_more:
        table, head = connection.table("ids", selected | {"page": page})
        yield from (selected_keys(table, entity.columns) or []) if len(table) else ()
        page, has_more = page + 1, head["more"]


def in_order_of_id(tables: list[pa.Table], ids: int) -> pa.Table:
    """Join pieces, whose first columns are their `ids`. Within a series, rows keep their order."""
    table = pa.concat_tables(tables, promote_options="default")
    if len(tables) == 1 or not ids:
        return table
    return table.sort_by([(name, "ascending") for name in table.column_names[:ids]])
