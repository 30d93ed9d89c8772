"""Split large text files into ranges of whole records, so that several workers can share one.

A line of JSON Lines is a record. In delimited text, a line may start within quotes, which depends on all earlier text.
So workers first scan a byte range each, and report where its last record ends in both cases. Reading those reports
in order from the header then shows which case applies to each range, and so where to cut.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from arimaplus_registry.clients import CLOUDS, scheme_of

from .lines import next_line
from .pieces import FilePiece, Piece
from .quotes import last_record_end
from .text import TextPiece, TextRange

_PIECE_BYTES = 1 << 25
_MIN_SHARE_DIVISOR = 100  # a file under 1/100 of the input is not worth splitting


class _RangeEnds(NamedTuple):
    """Where a range's last line ends, and its last record if it starts outside or inside quotes; else None."""

    line: int | None = None
    if_outside: int | None = None
    if_inside: int | None = None


Mapper = Callable[[Callable[[TextRange], _RangeEnds], Sequence[TextRange]], Iterable[_RangeEnds]]


def split_text(pieces: Sequence[Piece], run: Mapper) -> list[Piece]:
    """Return the pieces, with each large text file split into ranges. `run` is a parallel `map`."""
    least = max(_PIECE_BYTES, sum(piece.size for piece in pieces if isinstance(piece, FilePiece)) // _MIN_SHARE_DIVISOR)
    ranges = [_equal_ranges(piece) if isinstance(piece, TextPiece) and piece.size > least else [] for piece in pieces]
    work = [byte_range for some in ranges for byte_range in some[:-1]]  # a file's last needs no scan
    ends = iter(list(run(_scan, work)) if work else [])
    result: list[Piece] = []
    for piece, some in zip(pieces, ranges, strict=True):
        result += _cut_range(some[0], _record_boundaries(itertools.islice(ends, len(some) - 1))) if some else [piece]
    return result


def _equal_ranges(piece: TextPiece) -> list[TextRange]:
    """Return equal ranges of a file's bytes; none if it has to be read in sequence."""
    whole = piece.as_range() if scheme_of(piece.url) in ("", *CLOUDS) else None
    if whole is None:
        return []
    size = max(whole.size - whole.start, 1)
    count = -(-size // _PIECE_BYTES)
    return _cut_range(whole, (whole.start + size * number // count for number in range(1, count)))


def _cut_range(first: TextRange, cuts: Iterable[int]) -> list[TextRange]:
    bounds = [first.start, *cuts]
    return [dataclasses.replace(first, start=a, stop=b) for a, b in zip(bounds, [*bounds[1:], None], strict=True)]


def _scan(byte_range: TextRange) -> _RangeEnds:
    """Return where the lines that start in this range end, and where their last record does."""
    assert byte_range.stop is not None
    with byte_range.opened() as file:
        stop = next_line(file, byte_range.stop - 1)
        if stop is None or byte_range.dialect is None:
            return _RangeEnds(stop, stop)
        start = next_line(file, byte_range.start - 1) or stop
        file.seek(start)
        lines = file.read(stop - start)
    ends = (last_record_end(lines, byte_range.dialect.delimiter, inside) for inside in (False, True))
    return _RangeEnds(stop, *(start + end if end else None for end in ends)) if lines else _RangeEnds()


def _record_boundaries(ranges: Iterable[_RangeEnds]) -> Iterator[int]:
    """Yield the offsets at which to cut a file, tracking from range to range whether a quote is open."""
    inside, last = False, None
    for ends in ranges:
        if ends.line is not None:
            cut = ends.if_inside if inside else ends.if_outside
            inside = cut != ends.line
            if cut is not None and cut != last:
                yield (last := cut)
