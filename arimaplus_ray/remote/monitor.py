"""A monitor whose rows a server scores. The state stays here, and travels with each request."""

import base64
import os
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..errors import NoRowsError, TooLargeError
from ..model.calls import warn_once
from ..model.output import replacing, to_frame
from ..model.query import ALERT_ARGUMENTS, Query
from ..model.stored.entity import Entity
from .calls import in_order_of_id
from .connection import Connection
from .rows import Outgoing


class RemoteMonitor:
    """Has the methods of `Monitor`, and the same state."""

    def __init__(self, connection: Connection, entity: Entity, query: Query, state: bytes | None) -> None:
        self._connection, self._entity = connection, entity
        self._settings = {name: getattr(query, name) for name in ("anomaly_prob_threshold", *ALERT_ARGUMENTS)}
        self._state = None if state is None else base64.b64encode(state).decode()

    def observe(self, rows: Any) -> pd.DataFrame:
        """See `Monitor`."""
        table, notices = self._observe(rows)
        warn_once(notices, set())
        return to_frame(table)

    def silent(self, points: int = 3, now: Any = None) -> pd.DataFrame:
        """See `Monitor`."""
        return to_frame(self._silent(points, now))

    def save(self, path: str | os.PathLike[str]) -> None:
        """See `Monitor`."""
        state = self._state or self._scored(None, None)[2]
        with replacing(path) as sink:
            sink.write(base64.b64decode(state))

    def __repr__(self) -> str:
        return f"Monitor of {self._entity.title}, at {self._connection.uri}"

    def _silent(self, points: int, now: Any) -> pa.Table:
        body = {"state": self._state, "silent_after": points, "now": None if now is None else str(now)}
        return self._connection.table("monitor", body)[0]

    def _observe(self, data: Any) -> tuple[pa.Table, list[str]]:
        try:
            rows: Outgoing | None = Outgoing.read(self._entity, data, True, True)
        except NoRowsError:
            rows = None
        tables, notices, self._state = self._scored(rows, self._state)
        return in_order_of_id(tables, len(self._entity.columns.id_names)), notices

    def _scored(self, rows: Outgoing | None, state: str | None) -> tuple[list[pa.Table], list[str], str]:
        """Return the answers, the warnings and the next state. Too many rows are sent in order of time."""
        try:
            body = self._settings | {"state": state, "data": rows.records() if rows else []}
            table, head = self._connection.table("monitor", body)
        except TooLargeError:
            if rows is None or len(times := np.unique(rows.times)) < 2:
                raise
            is_early = rows.times < times[len(times) // 2]
            first, early_notices, state = self._scored(rows.where(is_early), state)
            second, late_notices, state = self._scored(rows.where(~is_early), state)
            return [*first, *second], [*early_notices, *late_notices], state
        return [rows.with_carried(table) if rows else table], head.get("warnings", []), head["state"]
