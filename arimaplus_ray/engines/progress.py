"""Progress on standard error: a bar on a terminal, an occasional line in a log, and nothing for quick work."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

_LINE_SECONDS = 10.0


class Progress:
    """Reports a run's steps, unless it is `quiet`."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet

    def say(self, text: str) -> None:
        """Print one message."""
        if not self._quiet:
            print(text, file=sys.stderr, flush=True)

    def track(self, items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
        """Pass `items` on, showing how many of about `total` have come."""
        if not self._quiet and total > 1 and sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import track

            yield from track(items, label, total, console=Console(stderr=True), transient=True)
            return
        started = shown = time.monotonic()
        for done, item in enumerate(items, 1):
            yield item
            if time.monotonic() - shown > _LINE_SECONDS:
                shown = time.monotonic()
                self.say(f"{label}: {done:,} of {max(total, done):,} after {shown - started:.0f} s")
