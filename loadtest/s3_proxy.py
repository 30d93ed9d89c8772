"""A loopback proxy in front of an S3 server that records requests and injects faults."""

import contextlib
import http.client
import os
import random
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any


@dataclass
class Proxy:
    """`failure_rate` of requests get a 500 or 503, half of them after the server has acted. `log` has the others."""

    url: str = ""
    failure_rate: float = 0.0
    delay: float = 0.0
    failures: int = 0
    log: list[tuple[str, str, int]] = field(default_factory=list)


@contextlib.contextmanager
def s3_proxy(seed: int = 0) -> Iterator[Proxy]:
    """Put a proxy between `AWS_ENDPOINT_URL` and every client that is created meanwhile."""
    upstream, state, chance = os.environ["AWS_ENDPOINT_URL"], Proxy(), random.Random(seed)

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def relay(self) -> None:
            body, luck = self.rfile.read(int(self.headers.get("Content-Length", 0))), chance.random()
            time.sleep(state.delay)
            if luck >= state.failure_rate / 2:
                connection = http.client.HTTPConnection(upstream.removeprefix("http://"))
                connection.request(
                    self.command, self.path, body, {k: v for k, v in self.headers.items() if k != "Expect"}
                )
                answer = connection.getresponse()
                status, headers, content = answer.status, answer.getheaders(), answer.read()
                connection.close()
            if luck < state.failure_rate:
                state.failures += 1
                status, code = chance.choice([(500, b"InternalError"), (503, b"SlowDown")])
                content = b"<Error><Code>%s</Code><Message>Injected</Message></Error>" % code
                headers = [("Content-Length", str(len(content)))]
            else:
                state.log.append((self.command, self.path, len(content)))
            with contextlib.suppress(ConnectionError):
                self.send_response_only(status)
                for name, value in headers:
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(b"" if self.command == "HEAD" else content)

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
