"""A loopback proxy in front of an S3 server that records requests and injects faults."""

import contextlib
import http.client
import os
import random
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple


class Request(NamedTuple):
    method: str
    path: str
    headers: dict[str, str]  # by lower-case name
    body: bytes


class Answer(NamedTuple):
    status: int
    headers: list[tuple[str, str]]
    content: bytes


Forward = Callable[[Request], Answer]


@dataclass
class Proxy:
    """`failure_rate` of requests get a 500 or 503, half of them after the server has acted. `log` has the others.

    `intercept` may answer in the server's place, or return None to hang up.
    """

    url: str = ""
    failure_rate: float = 0.0
    delay: float = 0.0
    failures: int = 0
    log: list[tuple[str, str, int]] = field(default_factory=list)
    intercept: Callable[[Request, Forward], Answer | None] | None = None


def refusal(status: int, code: str) -> Answer:
    """Return an S3 error with only the elements that every server sends."""
    content = f"<Error><Code>{code}</Code><Message>Injected {code}</Message></Error>".encode()
    return Answer(status, [("Content-Length", str(len(content)))], content)


@contextlib.contextmanager
def s3_proxy(seed: int = 0) -> Iterator[Proxy]:
    """Put a proxy between `AWS_ENDPOINT_URL` and every client that is created meanwhile."""
    upstream, state, chance = os.environ["AWS_ENDPOINT_URL"], Proxy(), random.Random(seed)

    def forward(request: Request) -> Answer:
        with contextlib.closing(http.client.HTTPConnection(upstream.removeprefix("http://"))) as connection:
            connection.request(request.method, request.path, request.body, request.headers)
            answer = connection.getresponse()
            return Answer(answer.status, answer.getheaders(), answer.read())

    def answer_to(request: Request) -> Answer | None:
        luck = chance.random()
        time.sleep(state.delay)
        if luck < state.failure_rate:
            if luck >= state.failure_rate / 2:
                forward(request)
            state.failures += 1
            return refusal(*chance.choice([(500, "InternalError"), (503, "SlowDown")]))
        if answer := state.intercept(request, forward) if state.intercept else forward(request):
            state.log.append((request.method, request.path, len(answer.content)))
        return answer

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def relay(self) -> None:
            headers = {name.lower(): value for name, value in self.headers.items() if name != "Expect"}
            body = self.rfile.read(int(headers.get("content-length", 0)))
            answer = answer_to(Request(self.command, self.path, headers, body))
            if answer is None:
                self.close_connection = True
                return
            with contextlib.suppress(ConnectionError):
                self.send_response_only(answer.status)
                for name, value in answer.headers:
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(b"" if self.command == "HEAD" else answer.content)

        do_GET = do_PUT = do_POST = do_DELETE = do_HEAD = relay

        def log_message(self, *ignored: Any) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        state.url = os.environ["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{server.server_port}"
        try:
            yield state
        finally:
            os.environ["AWS_ENDPOINT_URL"] = upstream
            server.shutdown()
