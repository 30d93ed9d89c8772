"""Range queries to a Prometheus, or to a server with the same HTTP API."""

import base64
import http.client
import re
import time
import urllib.parse
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
import pandas as pd
import pyarrow as pa

from ...calendars.units import DAY, SECOND
from ...errors import DataError, OptionError, printable, suggest
from ..durations import duration
from .queried import Queried
from .web import bearer, send

TOKEN_VARIABLE = "ARIMAPLUS_PROMETHEUS_TOKEN"
TIME, VALUE = "timestamp", "value"
_PARAMETERS = ("start", "end", "step", "delay")
_HISTORY, _STEP = 28 * DAY, 60 * SECOND
_DELAY = "30s"  # the newest samples may not all have arrived, and a sum over some of them would look like a dip
_MOST_POINTS = 11_000  # of one series in one answer
_FIRST_POINTS, _PAGE_SAMPLES = 500, 2_000_000
_SECONDS = 130.0  # a server gives a query 120


class Window(NamedTuple):
    """The first and the last time to ask for, which are multiples of the step. All are in microseconds."""

    start: int
    end: int
    step: int


class Answer(NamedTuple):
    """The rows, the labels that tell their series apart, and the server's remarks on the query."""

    table: pa.Table
    ids: list[str]
    notes: list[str]


def window_of(asked: Queried) -> Window:
    """Return the times that the address names, or else the newest ones."""
    given = dict(urllib.parse.parse_qsl(asked.address.rpartition("@")[2].partition("?")[2].replace("+", "%2B")))
    for name in given.keys() - set(_PARAMETERS):
        raise OptionError(f"A Prometheus address has no parameter {name[:30]!r}. {suggest(name, _PARAMETERS)}")
    now, step = time.time_ns() // 1000, duration(given["step"], "step") if "step" in given else asked.step or _STEP
    if step < SECOND:
        raise OptionError("The step of a Prometheus address must be a second or more.")
    end = _moment(given["end"], now) if "end" in given else now - duration(given.get("delay", _DELAY), "delay")
    start = _moment(given["start"], now) if "start" in given else end - _HISTORY
    start = start if asked.after is None else max(start, asked.after + 1)
    return Window(-(-start // step) * step, end // step * step, step)


def _moment(text: str, now: int) -> int:
    """Read a time before now, as in -7d; seconds since 1970; or an ISO time, which is in UTC unless it says."""
    if text.startswith("-"):
        return now - duration(text[1:], "start or end")
    try:
        is_seconds = re.fullmatch(r"\d{9,10}(\.\d*)?", text)  # fewer digits are a date, as in 20250106
        return round(float(text) * SECOND) if is_seconds else pd.to_datetime(text, format="ISO8601").value // 1000
    except (ValueError, OverflowError):
        raise OptionError(f"Cannot read the time {text[:40]!r}. Write it as -7d, or as 2025-01-06T12:00Z.") from None


def read_prometheus(asked: Queried) -> Answer:
    """Return a row for each sample, with a column for each label. A label that a series lacks is empty text."""
    notes: dict[str, None] = {}
    pages = list(_pages(asked, notes))
    table = _joined(pages)
    labels = table.column_names[:-2]
    return Answer(table, [name for name in labels if name != "__name__" or len(table[name].unique()) > 1], list(notes))


def saved_answer(answer: Mapping[str, Any], name: str) -> pa.Table:
    """Return the rows of an answer that was saved as a file."""
    list(_remarks(name, answer))
    try:
        return _joined([samples_table(answer["data"]["result"])])
    except (KeyError, TypeError, IndexError, AttributeError):
        raise DataError(f"{name} is not whole as the answer of a Prometheus. Save it again.") from None


def _joined(pages: list[pa.Table]) -> pa.Table:
    table = pa.concat_tables(pages or [samples_table([])], promote_options="default")
    labels = {name: table[name].fill_null("") for name in sorted(set(table.column_names) - {TIME, VALUE})}
    return pa.table(labels | {name: table[name] for name in (TIME, VALUE)})


def _pages(asked: Queried, notes: dict[str, None]) -> Iterator[pa.Table]:
    """Yield the window from its end backwards. The first page is short, and shows how many series there are."""
    (start, end, step), points = window_of(asked), _FIRST_POINTS
    while end >= start:
        first = max(start, end - (points - 1) * step)
        answer = _ask(asked, {"start": first / SECOND, "end": end / SECOND, "step": step / SECOND})
        notes |= dict.fromkeys(_remarks(asked.place, answer))
        yield samples_table(series := answer["data"]["result"])
        end, points = first - step, min(max(_PAGE_SAMPLES // max(len(series), 1), 1), _MOST_POINTS)


def _remarks(place: str, answer: Mapping[str, Any]) -> Iterator[str]:
    """Yield the hints on a query. Any other warning says that a store was left out, so its sums would be too low."""
    for warning in [*answer.get("warnings", ()), *(["partial response"] * bool(answer.get("isPartial")))]:
        if not str(warning).startswith("PromQL "):
            raise DataError(f"{place} gave only a part of the result: {printable(str(warning)[:300])}. Try again.")
        yield str(warning)[:300]


def _ask(asked: Queried, times: dict[str, float]) -> dict[str, Any]:
    url = asked.place.partition("+")[2].rstrip("/") + "/api/v1/query_range"
    body = urllib.parse.urlencode({"query": asked.query, **times}).encode()
    headers = {"Content-Type": "application/x-www-form-urlencoded", **_authorization(asked.address)}
    try:
        reply = send(url, body, headers, time.monotonic() + _SECONDS)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise DataError(f"Cannot reach {asked.place}: {getattr(error, 'reason', error)}. Check the address.") from None
    if reply.status in (401, 403):
        raise DataError(f"{asked.place} refused the request. Give user:password@ in the address, or {TOKEN_VARIABLE}.")
    try:
        answer = orjson.loads(reply.content)
        if answer["status"] == "success" and isinstance(answer["data"]["result"], list):
            return answer
        reason = f"{printable(str(answer['error'])[:500])}. Check the query"
    except (ValueError, KeyError, TypeError):
        reason = f"it answers with status {reply.status}, and not as a Prometheus. Give the address above /api/v1"
    raise DataError(f"Cannot read from {asked.place}: {reason}.")


def _authorization(address: str) -> dict[str, str]:
    if user := address.partition("://")[2].rpartition("@")[0]:
        return {"Authorization": "Basic " + base64.b64encode(urllib.parse.unquote_to_bytes(user)).decode()}
    return bearer(TOKEN_VARIABLE)


def samples_table(series: Sequence[Mapping[str, Any]]) -> pa.Table:
    """Return the rows of a range query's `result`. A label named like the time or the value gains an underscore."""
    if any("values" not in each for each in series):
        raise DataError("The query gives histograms, or no range. Ask for numbers, as with histogram_quantile.")
    owners = np.repeat(np.arange(len(series)), [len(each["values"]) for each in series])
    seconds, texts = ([sample[at] for each in series for sample in each["values"]] for at in (0, 1))
    labels = {
        name + "_" * (name in (TIME, VALUE)): pa.array([each["metric"].get(name, "") for each in series]).take(owners)
        for name in dict.fromkeys(name for each in series for name in each["metric"])
    }
    times = pa.array(np.rint(np.array(seconds, float) * 1000).astype(np.int64) * 1000, pa.timestamp("us", "UTC"))
    return pa.table(labels | {TIME: times, VALUE: pa.array(texts, pa.string()).cast(pa.float64())})
