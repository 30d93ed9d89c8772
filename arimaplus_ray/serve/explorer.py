"""The service on loopback without Ray, for one person's browser."""

import contextlib
import os
import signal
import socket
from collections.abc import Awaitable, Callable
from typing import Any

import uvicorn
from starlette.requests import Request
from starlette.responses import PlainTextResponse

from ..errors import OptionError
from ..model.wire import TOKEN_VARIABLE
from .service import Service, digest

_CACHE_BYTES = 1 << 30


def _application(service: Service, port: int) -> Callable[..., Awaitable[None]]:
    """Return an ASGI application that refuses any Host header but loopback, against DNS rebinding."""
    own = {f"{host}:{port}" if port != 80 else host for host in ("127.0.0.1", "localhost")}

    async def application(scope: Any, receive: Any, send: Any) -> None:
        request = Request(scope, receive)
        is_own = request.headers.get("host", "").lower() in own
        refusal = PlainTextResponse(f"This server answers only as http://127.0.0.1:{port}.", 421)
        await (await service.handle(request) if is_own else refusal)(scope, receive, send)

    return application


def listen(port: int) -> socket.socket:
    """Return a socket that listens on a loopback port; 0 means any free one."""
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise OptionError(f"Cannot listen on port {port}: {error.strerror}. Choose another with --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def explore_until_stopped(listener: socket.socket, root: str, only: str | None) -> None:
    """Serve the models under `root`, or only one of them, until Ctrl-C or SIGTERM."""
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    service = Service(root, _CACHE_BYTES, digest(token) if token else None, only)
    application = _application(service, listener.getsockname()[1])
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the caller tidies up
    with contextlib.suppress(KeyboardInterrupt):
        uvicorn.Server(uvicorn.Config(application, lifespan="off", ws="none", log_level="warning")).run([listener])
