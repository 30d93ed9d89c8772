"""The engine that runs in this process."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import pyarrow as pa

from ..counts.run_summary import RunSummary
from ..ingest.files.sources import Source
from ..ingest.files.splitting import split_text
from .contract import Item, Outcome, Parts
from .limits import usable_cpus
from .progress import Progress
from .threads import map_on_threads


class LocalEngine:
    """An `Engine` on threads in this process; the kernels and Arrow release the GIL."""

    name = "local"

    def __init__(self, progress: Progress, is_remote: bool) -> None:
        self.cpus = usable_cpus()
        self._threads = self.cpus + (is_remote and self.cpus > 1)  # one extra thread hides waits for the store
        self._progress = progress

    def map_blocks(
        self, source: Source, wanted: Sequence[str], function: Callable[[pa.Table], Outcome]
    ) -> list[Outcome]:
        outcomes, _ = self._read_and_apply(source, wanted, lambda table, summary: function(table), None)
        return outcomes

    def scatter_blocks(
        self, source: Source, wanted: Sequence[str], function: Callable[[pa.Table, RunSummary], Parts]
    ) -> tuple[Any, RunSummary]:
        parts, read = self._read_and_apply(source, wanted, lambda *block: list(function(*block)), "Reading")
        return _by_bucket(parts), read

    def scatter(self, items: Sequence[Item], function: Callable[[Item], Parts], label: str) -> Any:
        return _by_bucket(self._progress.track(self._map(lambda item: list(function(item)), items), len(items), label))

    def gather(
        self, scattered: Any, buckets: Sequence[int], function: Callable[[int, list[pa.Table]], Outcome], label: str
    ) -> list[Outcome]:
        parts = scattered or {}
        results = self._map(lambda bucket: function(bucket, parts.pop(bucket, [])), buckets)
        return list(self._progress.track(results, len(buckets), label))

    def regroup(
        self, scattered: Any, buckets: Sequence[int], function: Callable[[int, list[pa.Table]], Parts], label: str
    ) -> Any:
        return self.scatter(buckets, lambda bucket: function(bucket, scattered.get(bucket, [])), label)

    def stream(
        self, scattered: Any, buckets: Sequence[int], function: Callable[[int, list[pa.Table]], Outcome], label: str
    ) -> Iterator[tuple[int, Outcome]]:
        results = self._map(lambda bucket: (bucket, function(bucket, scattered.get(bucket, []))), buckets)
        return self._progress.track(results, len(buckets), label)

    def _read_and_apply(
        self,
        source: Source,
        wanted: Sequence[str],
        function: Callable[[pa.Table, RunSummary], Outcome],
        label: str | None,
    ) -> tuple[list[Outcome], RunSummary]:
        """Apply `function` to every block. Threads take a piece each, or share the blocks of a single piece."""

        def one(read: Callable[[Counter[str]], Iterable[pa.Table]]) -> tuple[list[Outcome], RunSummary]:
            summary = RunSummary()
            return [function(table, summary) for table in read(summary.counts)], summary

        pieces, skipped = split_text(source.pieces, self._map), RunSummary()
        if len(pieces) > 1:
            results, total = self._map(lambda piece: one(partial(piece.read, wanted)), pieces), len(pieces)
        else:
            blocks = source.read(wanted, skipped.counts)
            results, total = self._map(lambda table: one(lambda _: [table]), blocks), max(int(source.rows // 1e6), 1)
        done = list(self._progress.track(results, total, label) if label else results)
        outcomes = [outcome for some, _ in done for outcome in some]
        return outcomes, RunSummary.of([skipped, *(summary for _, summary in done)])

    def _map(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        return map_on_threads(function, items, lambda: self._threads)


def _by_bucket(batches: Iterable[Parts]) -> dict[int, list[pa.Table]]:
    result: dict[int, list[pa.Table]] = {}
    for bucket, table in itertools.chain.from_iterable(batches):
        result.setdefault(bucket, []).append(table)
    return result
