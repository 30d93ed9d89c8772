"""Split large text files into ranges of whole records, so that several workers can share one.

A line of JSON Lines is a record. In delimited text, a line may start within quotes, and only all the text before it can
tell. So workers first scan a stretch of lines each, and say where its last record ends in either case. Following their
answers from the header on then gives each case, and each cut, for certain.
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
_ENOUGH_FILES = 100  # one that is a smaller share of the input holds nobody up, and is not worth a scan


class _Ends(NamedTuple):
    """Where a stretch's last line ends, and its last record if it starts outside or inside quotes. None is nowhere."""

    line: int | None = None
    if_outside: int | None = None
    if_inside: int | None = None


Mapper = Callable[[Callable[[TextRange], _Ends], Sequence[TextRange]], Iterable[_Ends]]


def split_text(pieces: Sequence[Piece], run: Mapper) -> list[Piece]:
    """Return the pieces, with each large text file in ranges. `run` is a `map` that works on every worker."""
    least = max(_PIECE_BYTES, sum(piece.size for piece in pieces if isinstance(piece, FilePiece)) // _ENOUGH_FILES)
    stretches = [_stretches(piece) if isinstance(piece, TextPiece) and piece.size > least else [] for piece in pieces]
    work = [stretch for some in stretches for stretch in some[:-1]]  # nothing depends on a file's last
    ends = iter(list(run(_scan, work)) if work else [])
    result: list[Piece] = []
    for piece, some in zip(pieces, stretches, strict=True):
        result += _between(some[0], _cuts(itertools.islice(ends, len(some) - 1))) if some else [piece]
    return result


def _stretches(piece: TextPiece) -> list[TextRange]:
    """Return equal ranges of a file's bytes; none if it has to be read in sequence."""
    whole = piece.as_range() if scheme_of(piece.url) in ("", *CLOUDS) else None
    if whole is None:
        return []
    size = max(whole.size - whole.start, 1)
    count = -(-size // _PIECE_BYTES)
    return _between(whole, (whole.start + size * number // count for number in range(1, count)))


def _between(first: TextRange, cuts: Iterable[int]) -> list[TextRange]:
    bounds = [first.start, *cuts]
    return [dataclasses.replace(first, start=a, stop=b) for a, b in zip(bounds, [*bounds[1:], None], strict=True)]


def _scan(stretch: TextRange) -> _Ends:
    """Look at the lines that start in a stretch. Each line belongs to exactly one."""
    assert stretch.stop is not None
    with stretch.opened() as file:
        stop = next_line(file, stretch.stop - 1)
        if stop is None or stretch.dialect is None:
            return _Ends(stop, stop)
        start = next_line(file, stretch.start - 1) or stop
        file.seek(start)
        lines = file.read(stop - start)
    ends = (last_record_end(lines, stretch.dialect.delimiter, inside) for inside in (False, True))
    return _Ends(stop, *(start + end if end else None for end in ends)) if lines else _Ends()


def _cuts(stretches: Iterable[_Ends]) -> Iterator[int]:
    inside, last = False, None
    for ends in stretches:
        if ends.line is not None:
            cut = ends.if_inside if inside else ends.if_outside
            inside = cut != ends.line
            if cut is not None and cut != last:
                yield (last := cut)
