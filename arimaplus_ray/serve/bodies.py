"""Read requests' bodies, within limits of size and time."""

import asyncio
import time
from typing import Any

from starlette.requests import Request

from ..model.wire import MAX_BODY_BYTES
from .protocol import HttpError

_BODY_SECONDS = 30.0
_TOO_LARGE = f"The body is larger than {MAX_BODY_BYTES >> 20} MiB. Split the request."


class BodyReader:
    """Reads bodies under one shared timeout timer. Most have arrived already, so a timer each would dominate."""

    def __init__(self) -> None:
        self._deadlines: dict[asyncio.Task[Any], float] = {}  # in order of time
        self._is_watching = False

    async def read(self, request: Request, stated_length: bytes) -> bytes:
        """Return the whole body, or refuse the request."""
        if stated_length.isdigit() and int(stated_length[:20]) > MAX_BODY_BYTES:
            raise HttpError(413, _TOO_LARGE)
        task, content = asyncio.current_task(), bytearray()
        assert task
        self._deadlines[task] = time.monotonic() + _BODY_SECONDS
        if not self._is_watching:
            self._watch()
        try:
            while (message := await request.receive())["type"] == "http.request":
                content += message.get("body", b"")
                if len(content) > MAX_BODY_BYTES:
                    raise HttpError(413, _TOO_LARGE)
                if not message.get("more_body"):
                    return bytes(content)
        except asyncio.CancelledError:
            if task in self._deadlines or task.uncancel():  # someone else has cancelled it
                raise
        finally:
            self._deadlines.pop(task, None)
        raise HttpError(422, "The body did not arrive whole. Send it again.")

    def _watch(self) -> None:
        """Stop the reads that are overdue, and look again when the next one would be."""
        now = time.monotonic()
        for task in [task for task, deadline in self._deadlines.items() if deadline <= now]:
            del self._deadlines[task]
            task.cancel()
        self._is_watching = bool(self._deadlines)
        if self._is_watching:
            asyncio.get_running_loop().call_later(next(iter(self._deadlines.values())) - now, self._watch)
