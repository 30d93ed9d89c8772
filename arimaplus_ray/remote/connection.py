"""Requests to one model on one server: its token, time limits, retries, and its errors as our own."""

import email.utils
import http.client
import math
import random
import re
import time
import urllib.parse
from collections.abc import Mapping
from typing import Any

import orjson
import pyarrow as pa

from arimaplus_registry import errors as registry_errors
from arimaplus_registry.errors import NotFoundError, RegistryError, StoreError
from arimaplus_registry.uri import split_reference

from .. import errors
from ..errors import ArimaPlusError, OptionError, TooLargeError, printable
from ..ingest.queries.web import Reply, bearer, send
from ..model.wire import ARROW, ERROR_HEADER, MAX_BODY_BYTES, RUN_HEADER, TOKEN_VARIABLE

_ADDRESS = re.compile(r"(?P<models>https?://[^/?#\s]+(?:/[^?#\s]*)?/v1/models)/(?P<reference>[^/?#]+)/?", re.IGNORECASE)
_WORTH_A_RETRY = (429, 502, 503, 504)
_MOST_FAILED_CONNECTIONS = 4
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0
_USUAL_ERRORS = {404: NotFoundError, 422: OptionError}
_KNOWN_ERRORS = {
    name: kind
    for module in (errors, registry_errors)
    for name, kind in vars(module).items()
    if isinstance(kind, type) and issubclass(kind, ArimaPlusError)
}


class Connection:
    """Asks about one model. A request may take `timeout` seconds, retries included."""

    def __init__(self, address: str, timeout: float) -> None:
        if "@" in address.split("/")[2]:
            raise RegistryError(f"A URL must not carry credentials, because it is logged. Use {TOKEN_VARIABLE}.")
        if not (parts := _ADDRESS.fullmatch(address)):
            raise RegistryError("A served model's address has the form https://host/v1/models/sales, with no query.")
        if isinstance(timeout, bool) or not (isinstance(timeout, int | float) and 0 < timeout < 1e9):
            raise OptionError(f"Cannot use timeout={timeout!r}: it must be a number of seconds above 0.")
        self._models, self._reference, self._timeout = parts["models"], parts["reference"], float(timeout)
        self._name, self._run = split_reference(self._reference)[0], ""
        self.uri = f"{self._models}/{self._name}"

    def stay_on(self, version: int, run: str) -> None:
        """Ask only this version from now on."""
        self._reference, self._run = f"{self._name}@{version}", run

    def get(self, route: str) -> bytes:
        """Return the body of a route, which is empty or begins with a slash."""
        return self._request(route, None)

    def table(self, route: str, body: Mapping[str, Any]) -> tuple[pa.Table, dict[str, Any]]:
        """Return an answer's rows, and its other fields."""
        content = orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)
        if len(content) > MAX_BODY_BYTES:
            raise TooLargeError(f"The request is larger than {MAX_BODY_BYTES >> 20} MiB. Send fewer rows.")
        try:
            table = pa.ipc.open_stream(self._request(f"/{route}", content)).read_all()
            table.validate(full=True)
        except (pa.ArrowException, OSError):
            raise self.not_ours() from None
        head = {key.decode(): text.decode() for key, text in (table.schema.metadata or {}).items()}
        lists = {key: orjson.loads(head[key]) for key in ("warnings", "more") if key in head}
        return table.replace_schema_metadata(None), head | lists

    def not_ours(self) -> StoreError:
        """Return the error for an answer that no server of ours would give."""
        return StoreError(f"{self.uri} does not answer as `arimaplus serve` 0.4 or later does. Check the address.")

    def _request(self, route: str, content: bytes | None) -> bytes:
        deadline, failures, pause = time.monotonic() + self._timeout, 0, _FIRST_PAUSE
        while True:
            try:
                reply = self._send(route, content, deadline)
            except (OSError, http.client.HTTPException) as error:
                failures, wait = failures + 1, pause
                failure: ArimaPlusError = StoreError(
                    f"Cannot reach {self.uri}: {getattr(error, 'reason', error)}. Check the address and the server, "
                    f"or give Model.load a timeout above {self._timeout:g} s."
                )
            else:
                if reply.status == 200:
                    return self._of_this_version(reply)
                failure, wait = self._error(reply), max(_seconds_until(reply.headers.get("Retry-After", "")), pause)
                failures += _MOST_FAILED_CONNECTIONS * (
                    reply.status not in _WORTH_A_RETRY or type(failure) is not StoreError
                )
            if failures >= _MOST_FAILED_CONNECTIONS or time.monotonic() + wait >= deadline:
                raise failure
            time.sleep(wait + random.random() * pause)  # so that clients which were refused together return apart
            pause = min(2.0 * pause, _LONGEST_PAUSE)

    def _send(self, route: str, content: bytes | None, deadline: float) -> Reply:
        url = f"{self._models}/{urllib.parse.quote(self._reference, safe='@')}{route}"
        headers = {"Accept": ARROW, "Content-Type": "application/json"} if content else {}
        return send(url, content, headers | bearer(TOKEN_VARIABLE), deadline)

    def _of_this_version(self, reply: Reply) -> bytes:
        if self._run and reply.headers.get(RUN_HEADER, self._run) != self._run:
            raise NotFoundError(f"{self.uri} was deleted and trained again since it was loaded. Load it again.")
        return reply.content

    def _error(self, reply: Reply) -> ArimaPlusError:
        """Return the error that a local model would have raised, or else one that says what the server did."""
        try:
            message = printable(orjson.loads(reply.content)["error"]["message"])
        except (ValueError, KeyError, TypeError, AttributeError):
            message = "It redirects, which is not followed. Give the final address." * (300 <= reply.status < 400)
        if reply.status in (401, 403):
            hint = f"Put its token in {TOKEN_VARIABLE}." if reply.status == 401 or not message else message
            return RegistryError(f"The server of {self.uri} refused the request. {hint}")
        if reply.status == 413:
            return TooLargeError(message or "The request is too large for the server. Send fewer rows.")
        if message and (
            kind := _KNOWN_ERRORS.get(reply.headers.get(ERROR_HEADER, ""), _USUAL_ERRORS.get(reply.status))
        ):
            return kind(message)
        return StoreError(f"{self.uri} answered with status {reply.status}. {message or 'Check the address.'}")


def _seconds_until(retry_after: str) -> float:
    """Read a Retry-After header, which gives seconds or a date; 0 if it gives neither."""
    try:
        return seconds if math.isfinite(seconds := float(retry_after)) else 0.0
    except ValueError:
        date = email.utils.parsedate_tz(retry_after)
        return email.utils.mktime_tz(date) - time.time() if date else 0.0
