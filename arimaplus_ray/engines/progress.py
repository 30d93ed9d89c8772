"""Progress on standard error: a bar on a terminal, an occasional line in a log, and nothing for quick work."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from arimaplus_registry.forks import cached_property

Item = TypeVar("Item")
Report = Callable[[int, int], None]  # called with (done, total)

_LINE_SECONDS = 10.0


class Progress:
    """Reports a run's steps, unless it is `quiet`."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet

    def say(self, text: str) -> None:
        """Print one message."""
        if not self.quiet:
            print(text, file=sys.stderr, flush=True)

    def track(self, items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
        """Yield `items` while showing progress towards `total`, which may be an estimate."""
        with self.task(label, total) as report:
            for done, item in enumerate(items, 1):
                yield item
                report(done, max(total, done))

    def task(self, label: str, total: int) -> contextlib.AbstractContextManager[Report]:
        """Return a context that shows one task's progress and yields its `Report`. Several may be open at once."""
        if not self.quiet and total > 1 and sys.stderr.isatty():
            return self._bar(label, total)
        started = shown = time.monotonic()

        def report(done: int, total: int) -> None:
            nonlocal shown
            if time.monotonic() - shown > _LINE_SECONDS:
                shown = time.monotonic()
                self.say(f"{label}: {done:,} of {total:,} after {shown - started:.0f} s")

        return contextlib.nullcontext(report)

    @cached_property
    def _bars(self) -> Any:
        from rich import console, progress

        columns = ("{task.description}", progress.BarColumn(), progress.TaskProgressColumn())
        return progress.Progress(
            *columns, progress.TimeElapsedColumn(), console=console.Console(stderr=True), transient=True
        )

    @contextlib.contextmanager
    def _bar(self, label: str, total: int) -> Iterator[Report]:
        bars = self._bars
        task = bars.add_task(label, total=total)
        bars.start()
        try:
            yield lambda done, total: bars.update(task, completed=done, total=total)
        finally:
            bars.remove_task(task)
            if not bars.tasks:
                bars.stop()
