"""Run `arimaplus explore`, and drive a Chromium that can reach only this machine."""

import contextlib
import shutil
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from .loopback import running

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextlib.contextmanager
def exploring(*arguments: object, **settings: Any) -> Iterator[str]:
    """Yield the address that the command prints."""
    command = [sys.executable, "-m", "arimaplus_ray", "explore", *arguments, "--port=0", "--no-browser", "--quiet"]
    with running(command, stderr=subprocess.PIPE, text=True, **settings) as process:
        line = process.stderr.readline()
        if not line.startswith("Exploring at "):
            raise RuntimeError(line + process.stderr.read())
        yield line.split()[-1]


@contextlib.contextmanager
def chromium() -> Iterator[Any]:
    """Yield the Chromium on the PATH, as Playwright's browser."""
    from playwright.sync_api import sync_playwright

    with (
        sync_playwright() as driver,
        driver.chromium.launch(executable_path=shutil.which("chromium"), args=_FLAGS) as own,
    ):
        yield own
