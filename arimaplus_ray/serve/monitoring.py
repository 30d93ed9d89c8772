"""Monitoring over HTTP. The state travels in the request and the answer, so any replica can serve the next round."""

import base64

import orjson
import pyarrow as pa

from ..model.query import ALERT_ARGUMENTS, Query
from ..model.stored.entity import Entity
from ..model.wire import MAX_SERIES
from .encoding import json_cells, json_rows
from .protocol import MAX_STATE_BYTES, MAX_STATE_TEXT, HttpError, MonitorRequest

_STATE_BYTES_PER_SERIES = 1000


def monitor_weight(entity: Entity, body: MonitorRequest) -> int:
    """Return a monitoring request's estimated cost, in units of one series."""
    scanned = entity.metadata["counts"]["series"] if body.silent_after else 0
    if scanned > MAX_SERIES:
        raise HttpError(413, f"silent_after reads all {scanned:,} series, and a request may read {MAX_SERIES:,}.")
    return min(2 + scanned + len(body.data or ()) // 20 + len(body.state or "") // _STATE_BYTES_PER_SERIES, MAX_SERIES)


def monitor_answer(entity: Entity, body: MonitorRequest) -> tuple[pa.Table, list[str], dict[str, object]]:
    """Return the scored rows, any notices, and the further fields of the answer."""
    from ..monitoring.monitor import Monitor  # which imports numba
    from ..monitoring.state import decode

    if body.data is None and not body.silent_after:
        raise HttpError(422, "data: Send the new rows.")
    try:
        content = None if body.state is None else base64.b64decode(body.state, validate=True)
    except ValueError:
        raise HttpError(422, "state: This is not base 64. Send the last answer's state as it was.") from None
    query = Query(
        sequential=True, **{name: getattr(body, name) for name in ("anomaly_prob_threshold", *ALERT_ARGUMENTS)}
    )
    monitor = Monitor(entity, query, None if content is None else decode(content, "The state", MAX_STATE_BYTES))
    if body.data is None:
        return monitor._silent(body.silent_after or 0, body.now), [], {}
    table, notices = monitor._observe(body.data, body.now)
    more: dict[str, object] = {"state": (state := base64.b64encode(monitor._encoded()).decode())}
    if len(state) > MAX_STATE_TEXT:
        raise HttpError(413, "The state would be too large to send back. Watch fewer series with each state.")
    if body.silent_after:
        silent = monitor._silent(body.silent_after, body.now)
        rows = json_rows(silent.column_names, [json_cells(column) for column in silent.columns])
        more["silent"] = orjson.loads(b"[" + rows + b"]")
    return table, notices, more
