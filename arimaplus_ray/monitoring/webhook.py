"""Post opened and resolved incidents, at least once each."""

import contextlib
import http.client
import time
from typing import Any

import orjson
import pyarrow as pa

from arimaplus_registry.errors import NotFoundError

from ..errors import DataError, OptionError
from ..ingest.queries.web import send
from ..model.output import read_state, replacing, time_text

_SECONDS = 15.0
_MOST_EVENTS = 500  # in one post
_FIELDS = ("incident_id", "incident_status", "incident_resolution", "anomaly_kind", "expected_value", "alert_score")

Event = dict[str, Any]


def events_of(rows: pa.Table, id_names: list[str]) -> list[Event]:
    """Return scored rows, with their group as the last column, as JSON objects."""
    count = len(id_names)
    own = {name: rows[name] for name in _FIELDS}
    own |= {"timestamp": time_text(rows[count], "T"), "value": rows[count + 1], "group": rows.columns[-1]}
    return _with_ids(pa.table(own), rows, id_names)


def vanished(incidents: pa.Table, id_names: list[str]) -> list[Event]:
    """Return the events that resolve some open incidents, whose series no longer report."""
    own = {name: incidents[name] for name in ("incident_id", "anomaly_kind")}
    own |= {"timestamp": time_text(incidents["last_seen"], "T")}
    blank = dict.fromkeys([*_FIELDS, "value", "group"]) | {
        "incident_status": "resolved",
        "incident_resolution": "no data",
    }
    return [blank | event for event in _with_ids(pa.table(own), incidents, id_names)]


def _with_ids(events: pa.Table, rows: pa.Table, id_names: list[str]) -> list[Event]:
    ids = {name: column.cast(pa.string()).to_pylist() for name, column in zip(id_names, rows.columns, strict=False)}
    return [event | {"ids": {name: ids[name][at] for name in ids}} for at, event in enumerate(events.to_pylist())]


def summary_lines(events: list[Event]) -> list[str]:
    """Return a line for each event, or for each group of them."""

    def line(event: Event) -> str:
        ids = ", ".join(f"{name}={value}" for name, value in event["ids"].items()) or "the series"
        verb = event["incident_resolution"] or event["incident_status"]
        return f"{verb.capitalize()}: {event['group'] or f'{ids} at ' + event['timestamp']}"

    return list(dict.fromkeys(map(line, events)))


class Webhook:
    """Events wait in a file beside the `state`, if there is one, until the receiver has answered with a success.

    The address often holds a secret, so it is in no message.
    """

    def __init__(self, url: str, model: str, state: str | None) -> None:
        if not url.lower().startswith(("http://", "https://")) or "@" in url.split("/")[2]:
            raise OptionError("--webhook must be an http:// or https:// address, without a user or a password.")
        self._url, self._model, self._path = url, model, state and f"{state}.outbox"
        self._waiting: list[Event] = []
        with contextlib.suppress(NotFoundError):
            try:
                self._waiting = list(orjson.loads(read_state(self._path))) if self._path else []
            except (ValueError, TypeError):
                raise DataError(f"{self._path} is damaged. Delete it, and its incidents will not be posted.") from None

    def add(self, events: list[Event]) -> None:
        """Keep some events. Do so before the state is saved, and a crash can lose none."""
        if events:
            self._keep([*self._waiting, *events])

    def deliver(self) -> None:
        """Post what waits, in order. Whatever fails stays for the next call."""
        while events := self._waiting[:_MOST_EVENTS]:
            body = orjson.dumps({"model": self._model, "text": "\n".join(summary_lines(events)), "incidents": events})
            try:
                status = send(self._url, body, {"Content-Type": "application/json"}, time.monotonic() + _SECONDS).status
            except (OSError, ValueError, http.client.HTTPException):
                status = 0
            if not 200 <= status < 300:
                outcome = f"answered with status {status}" if status else "cannot be reached"
                raise DataError(f"The webhook {outcome}. {len(self._waiting):,} events wait for the next round.")
            self._keep(self._waiting[len(events) :])

    def _keep(self, events: list[Event]) -> None:
        self._waiting = events
        if self._path:
            with replacing(self._path) as sink:
                sink.write(orjson.dumps(events))
