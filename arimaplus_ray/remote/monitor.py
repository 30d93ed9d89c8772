"""A monitor whose rows a server scores. The state stays here, and travels with each request."""

import base64
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from arimaplus_registry.forks import cached_property

from ..errors import NoRowsError, TooLargeError
from ..model.query import ALERT_ARGUMENTS, Query
from ..model.stored.entity import Entity
from ..monitoring.monitor import Monitor
from ..monitoring.state import decode, largest_state
from .calls import in_order_of_id, stored_keys
from .connection import Connection
from .rows import Outgoing


class RemoteMonitor(Monitor):
    """Has the methods of `Monitor`, and the same state."""

    def __init__(self, connection: Connection, entity: Entity, query: Query, *state: Any) -> None:
        super().__init__(entity, query, *state)
        self._connection = connection
        self._settings = {name: getattr(query, name) for name in ("anomaly_prob_threshold", *ALERT_ARGUMENTS)}

    @cached_property
    def _all_keys(self) -> pa.Array:
        return pa.array(list(stored_keys(self._connection, self._entity, {})), pa.string())

    def _silent(self, points: int, now: Any) -> pa.Table:
        body = {"state": self._as_text(), "silent_after": points, "now": None if now is None else str(now)}
        return self._connection.table("monitor", body)[0]

    def _as_text(self) -> str:
        return base64.b64encode(self._encoded()).decode()

    def _observe(self, data: Any, now: Any = None) -> tuple[pa.Table, list[str]]:
        data, time = self._to_read(data, now)
        try:
            rows: Outgoing | None = Outgoing.read(self._entity, data, True, True)
        except NoRowsError:
            rows = None
        until = None if time is None else str(pd.Timestamp(time, unit="us", tz=self._entity.columns.zone and "UTC"))
        tables, notices, state = self._scored(rows, self._as_text(), until)
        largest = largest_state(self._entity.metadata["counts"]["series"])
        self._state = decode(base64.b64decode(state), "The server's state", largest)
        notices, self._notices = [*self._notices, *notices], []
        return in_order_of_id(tables, len(self._entity.columns.id_names)), notices

    def _scored(self, rows: Outgoing | None, state: str, now: str | None) -> tuple[list[pa.Table], list[str], str]:
        """Return the answers, the warnings and the next state. Too many rows are sent in order of time."""
        try:
            body = self._settings | {"state": state, "now": now, "data": rows.records() if rows else []}
            table, head = self._connection.table("monitor", body)
        except TooLargeError:
            if rows is None or len(times := np.unique(rows.times)) < 2:
                raise
            is_early = rows.times < times[len(times) // 2]
            first, early_notices, state = self._scored(rows.where(is_early), state, None)
            second, late_notices, state = self._scored(rows.where(~is_early), state, now)
            return [*first, *second], [*early_notices, *late_notices], state
        return [rows.with_carried(table) if rows else table], head.get("warnings", []), head["state"]
