"""Counts and examples from all parts of a run, added up."""

import contextlib
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

SHARED_TIMES = 20_000


@dataclass
class RunSummary:
    """Counts, examples and timings of part of a run. Counts named like `frequency:daily` form a family."""

    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    latest_times: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    span: tuple[int, ...] = ()  # the first and the last time of all
    rows_at_end: int = 0  # at that last time

    def count(self, name: str, number: Any, example: str | None = None) -> None:
        """Add to a count. Of several examples the smallest is kept, so that the choice does not depend on order."""
        if number:
            self.counts[name] += int(number)
            if example is not None:
                self.examples[name] = min(example, self.examples.get(name, example))

    def see_times(self, times: np.ndarray) -> None:
        """Merge `times` into `latest_times`, keeping the last `SHARED_TIMES` distinct ones."""
        self.latest_times = np.union1d(self.latest_times, times)[-SHARED_TIMES:]

    def see_span(self, span: tuple[int, ...], rows_at_end: int = 0) -> None:
        """Widen the `span` to hold another, which may be empty."""
        whole = (min(ends), max(ends)) if (ends := self.span + span) else ()
        self.rows_at_end = self.rows_at_end * (self.span[1:] == whole[1:]) + rows_at_end * (span[1:] == whole[1:])
        self.span = whole

    def family(self, prefix: str) -> dict[str, int]:
        """Return the counts named `prefix:member`, by member, largest first."""
        members = {name.partition(":")[2]: n for name, n in self.counts.items() if name.startswith(prefix + ":") and n}
        return dict(sorted(members.items(), key=lambda item: (-item[1], item[0])))

    @classmethod
    def of(cls, summaries: Iterable["RunSummary"]) -> "RunSummary":
        """Add summaries up."""
        total = cls()
        for summary in summaries:
            for name, number in summary.counts.items():
                total.count(name, number, summary.examples.get(name))
            for stage, seconds in summary.seconds.items():
                total.seconds[stage] = total.seconds.get(stage, 0.0) + seconds
            total.see_span(summary.span, summary.rows_at_end)
            if summary.latest_times.size:
                total.see_times(summary.latest_times)
        return total

    def to_json(self) -> dict[str, Any]:
        """Return what is stored with a shard, so that a later version can reuse it without counting again."""
        return {"counts": dict(+self.counts), "examples": self.examples}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "RunSummary":
        """Invert `to_json`."""
        return cls(Counter(stored["counts"]), dict(stored["examples"]))


@contextlib.contextmanager
def timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    """Add this thread's CPU time in the block to `seconds[stage]`."""
    start = time.thread_time()
    yield
    seconds[stage] = seconds.get(stage, 0.0) + time.thread_time() - start
