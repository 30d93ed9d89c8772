"""What training and batch inference need from an engine."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

import pyarrow as pa

from ..counts.run_summary import RunSummary
from ..ingest.files.sources import Source

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Parts = Iterable[tuple[int, pa.Table]]  # tables, each with its bucket


class Engine(Protocol):
    """Runs functions over input blocks and buckets. What `scatter` returns is only for `gather` of the same engine."""

    name: str
    cpus: int

    def map_blocks(
        self, source: Source, wanted: Sequence[str], function: Callable[[pa.Table], Outcome]
    ) -> list[Outcome]:
        """Return a small result for each block of the input."""

    def scatter_blocks(
        self, source: Source, wanted: Sequence[str], function: Callable[[pa.Table, RunSummary], Parts]
    ) -> tuple[Any, RunSummary]:
        """Turn each block of the input into parts of buckets."""

    def scatter(self, items: Sequence[Item], function: Callable[[Item], Parts], label: str) -> Any:
        """Turn each item into parts of buckets."""

    def gather(
        self, scattered: Any, buckets: Sequence[int], function: Callable[[int, list[pa.Table]], Outcome], label: str
    ) -> list[Outcome]:
        """Call `function` once for each of these ascending buckets, with its parts in a fixed order, even if none."""

    def stream(
        self, scattered: Any, buckets: Sequence[int], function: Callable[[int, list[pa.Table]], Outcome], label: str
    ) -> Iterator[tuple[int, Outcome]]:
        """Like `gather`, but yield each outcome with its bucket, in any order. The parts stay for another round."""
