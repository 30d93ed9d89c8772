"""The service behind a plain HTTP server, which starts in a moment."""

import contextlib
import threading

import httpx
import uvicorn
from starlette.requests import Request

from arimaplus_ray.serve.service import Service, digest
from loadtest.loopback import free_port, listening, wait_until


@contextlib.contextmanager
def answering(handle):
    """Yield the address of a server that answers each request with `await handle(request)`."""
    port = free_port()

    async def application(scope, receive, send):
        await (await handle(Request(scope, receive)))(scope, receive, send)

    server = uvicorn.Server(uvicorn.Config(application, port=port, lifespan="off", log_level="error"))
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    wait_until(lambda: listening(port))
    try:
        yield f"http://127.0.0.1:{port}"
    finally:
        server.should_exit = True
        thread.join()


@contextlib.contextmanager
def client_of(root, token=None, cache_bytes=64 << 20, **settings):
    service = Service(str(root), cache_bytes, token and digest(token), **settings)
    with answering(service.handle) as address, httpx.Client(base_url=address, timeout=60) as client:
        yield client


def assert_refused(response, status, says=""):
    assert response.status_code == status, response.text
    assert response.json()["error"].keys() == {"status", "code", "message"}
    assert says in response.json()["error"]["message"]
    assert "Traceback" not in response.text
    assert "/served" not in response.text
