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
        """Return `function(block)` for each block of the input. The results must be small."""

    def scatter_blocks(
        self, source: Source, wanted: Sequence[str], function: Callable[[pa.Table, RunSummary], Parts]
    ) -> tuple[Any, RunSummary]:
        """Split each block of the input into buckets with `function`. Return the parts, and what was counted."""

    def scatter(self, items: Sequence[Item], function: Callable[[Item], Parts], label: str) -> Any:
        """Split each item into buckets with `function`, and return the parts. `label` names the progress bar."""

    def gather(
        self, scattered: Any, buckets: Sequence[int], function: Callable[[int, list[pa.Table]], Outcome], label: str
    ) -> list[Outcome]:
        """Return `function(bucket, parts)` for each of the ascending `buckets`, even empty ones. Parts keep order."""

    def regroup(
        self, scattered: Any, buckets: Sequence[int], function: Callable[[int, list[pa.Table]], Parts], label: str
    ) -> Any:
        """Split the parts of each bucket into other buckets with `function`, and return those. The given ones stay."""

    def stream(
        self, scattered: Any, buckets: Sequence[int], function: Callable[[int, list[pa.Table]], Outcome], label: str
    ) -> Iterator[tuple[int, Outcome]]:
        """Like `gather`, but yield each outcome with its bucket, in any order. The parts stay for another round."""
