"""Start `arimaplus serve` as a user does, for tests and load tests."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

import httpx

from .loopback import free_port, running, wait_until


@contextlib.contextmanager
def serving(
    root: object, *flags: object, command: Sequence[str] = ("arimaplus_ray", "serve"), **settings: Any
) -> Iterator[tuple[str, subprocess.Popen]]:
    """Yield the server's URL and process once it answers steadily.

    One answer is too few: while HAProxy takes on the route, its old process and its new one both accept connections.
    """
    port = free_port()
    with running([sys.executable, "-m", *command, root, "--port", port, *flags], **settings) as process:
        url = f"http://127.0.0.1:{port}"

        def healthy() -> bool:
            if process.poll() is not None:
                raise RuntimeError(f"The server ended with status {process.returncode}.")
            with contextlib.suppress(httpx.HTTPError):
                return httpx.get(f"{url}/healthz", timeout=30).status_code == 200
            return False

        for _ in range(5):
            wait_until(healthy, pause=0.3)
            time.sleep(0.3)
        yield url, process
