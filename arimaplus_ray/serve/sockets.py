"""Have asyncio send each answer at once, and in one packet. Both reach into asyncio, for a replica's own process."""

import asyncio.base_events
import asyncio.selector_events
import contextlib
import socket
from typing import Any

_Transport: Any = asyncio.selector_events._SelectorSocketTransport  # type: ignore[attr-defined]
_write = _Transport.write


def tune_sockets() -> None:
    """Change how this process' servers write."""
    asyncio.base_events._set_nodelay = _set_tcp_nodelay  # type: ignore[attr-defined]
    _Transport.write = _write_head_with_body


def _set_tcp_nodelay(connection: socket.socket) -> None:
    """asyncio does not recognise Serve's sockets as TCP, so each answer would wait 40 ms for an acknowledgement."""
    with contextlib.suppress(OSError):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _write_head_with_body(transport: Any, data: bytes) -> None:
    """Hold a head until its body follows, or the event loop turns. Each write alone would wake the proxy."""
    if (head := vars(transport).pop("held_head", None)) is not None:
        _write(transport, head + data)
    elif data[:13] == b"HTTP/1.1 200 " and data[-4:] == b"\r\n\r\n" and b"connection: close" not in data:
        transport.held_head = data
        asyncio.get_running_loop().call_soon(_write_head_with_body, transport, b"")
    elif data:
        _write(transport, data)
