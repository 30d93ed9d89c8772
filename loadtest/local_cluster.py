"""Real Ray heads for tests and benchmarks, started with the definitions in deploy/."""

import contextlib
import os
import secrets
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import httpx

from .loopback import free_port, running, wait_until

SCRIPT = Path(__file__).resolve().parents[1] / "deploy" / "local_cluster.py"


@dataclass(frozen=True)
class Cluster:
    """A running cluster: its dashboard's URL, its own address, and the environment of a client that may use it."""

    url: str
    address: str
    environment: dict[str, str]

    def workers(self) -> int:
        """Return how many worker nodes are alive."""
        headers = {"Authorization": f"Bearer {self.environment['RAY_AUTH_TOKEN']}"}
        nodes = httpx.get(f"{self.url}/api/v0/nodes", headers=headers, timeout=30).json()["data"]["result"]["result"]
        return sum(node["state"] == "ALIVE" and not node["is_head_node"] for node in nodes)


@contextlib.contextmanager
def autoscaling_cluster(max_workers: int = 2) -> Iterator[Cluster]:
    """Run a head without CPUs, whose autoscaler adds and removes workers."""
    port, dashboard = free_port(), free_port()
    environment = os.environ | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(16)}
    command = [
        sys.executable,
        SCRIPT,
        "--port",
        port,
        "--dashboard-port",
        dashboard,
        "--max-workers",
        max_workers,
        "--idle-seconds",
        6,
    ]
    with running(command, env=environment, stdout=subprocess.DEVNULL) as process:
        cluster = Cluster(f"http://127.0.0.1:{dashboard}", f"127.0.0.1:{port}", environment)

        def ready() -> bool:
            if process.poll() is not None:
                raise RuntimeError("The cluster did not start.")
            with contextlib.suppress(httpx.HTTPError, ValueError, KeyError):
                return cluster.workers() == 0
            return False

        wait_until(ready, pause=0.5)
        yield cluster
