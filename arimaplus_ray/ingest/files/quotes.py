"""Which line ends of delimited text lie outside quotes, and so end a record.

A run of quotes does one of three things, whatever came before it. An even number changes nothing. An odd number where a
field could start opens a quoted field, or closes the open one. An odd number anywhere else closes the open field or is
plain text, so it always leaves the reader outside. Every function here takes whole lines.
"""

from typing import NamedTuple

import numpy as np

from ...arrays.ragged import ranges

_QUOTE, _SPACE, _CR, _LF = b'" \r\n'
_TAIL_BYTES = 1 << 14


class _QuoteRuns(NamedTuple):
    """Run `i` of quotes starts at `starts[i]`, after `padding[i]` spaces that follow a delimiter.

    `inside[i]` says whether a quoted field is open before it, and `inside[-1]` whether one is after the last.
    """

    starts: np.ndarray
    padding: np.ndarray
    inside: np.ndarray


def _run_bounds(codes: np.ndarray, character: int) -> tuple[np.ndarray, np.ndarray]:
    """Return where each run of a character starts and stops."""
    edges = np.flatnonzero(np.diff(codes == character, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _quote_runs(lines: bytes, delimiter: str, inside: bool) -> _QuoteRuns:
    codes, mark = np.frombuffer(lines, np.uint8), ord(delimiter)
    starts, stops = _run_bounds(codes, _QUOTE)
    before, padding = codes[starts - 1], np.zeros(len(starts), np.int64)  # before the first byte is the last line end
    if (spaced := before == _SPACE).any():
        firsts, lasts = _run_bounds(codes, _SPACE)
        firsts = firsts[np.searchsorted(lasts, starts[spaced])] + (mark == _SPACE)
        padding[spaced] = np.where(codes[firsts - 1] == mark, starts[spaced] - firsts, 0)
    is_odd = (stops - starts) & 1 == 1
    may_open = (before == mark) | (before == _LF) | (before == _CR) | (padding > 0)
    turns = np.cumsum(is_odd & may_open) + inside
    turns -= np.maximum.accumulate(np.where(is_odd & ~may_open, turns, 0))
    return _QuoteRuns(starts, padding, np.append(inside, turns & 1 == 1))


def _record_ends(lines: bytes, delimiter: str, inside: bool) -> np.ndarray:
    codes, runs = np.frombuffer(lines, np.uint8), _quote_runs(lines, delimiter, inside)
    ends = np.flatnonzero((codes == _LF) | (codes == _CR))
    return ends[~runs.inside[np.searchsorted(runs.starts, ends)]] + 1


def last_record_end(lines: bytes, delimiter: str, inside: bool = False) -> int:
    """Return where the last record ends, or 0 if none does. `inside` says that the lines start within quotes."""
    if b'"' not in lines:
        return 0 if inside else len(lines)
    # Shortcut: a record end that holds whether or not the tail starts within quotes saves scanning the rest.
    before = max(len(lines) - _TAIL_BYTES, 0)
    tail = (lines.rfind(b"\n", 0, before) + 1) or (lines.rfind(b"\r", 0, before) + 1)
    sure = np.intersect1d(_record_ends(lines[tail:], delimiter, False), _record_ends(lines[tail:], delimiter, True))
    return tail + int(sure[-1]) if len(sure) else int(_record_ends(lines, delimiter, inside).max(initial=0))


def open_field(lines: bytes, delimiter: str) -> bytes:
    """Return the quoted field that is still open at the end."""
    runs = _quote_runs(lines, delimiter, False)
    return lines[runs.starts[~runs.inside[:-1]][-1] :]


def without_padding(records: bytes, delimiter: str) -> bytes:
    """Remove spaces between a delimiter and an opening quote. Arrow would otherwise read the quote as text."""
    if b'"' not in records or b" " not in records or b' "' not in records:  # one byte is found far sooner than two
        return records
    runs = _quote_runs(records, delimiter, False)
    padding = np.where(runs.inside[:-1], 0, runs.padding)
    return np.delete(np.frombuffer(records, np.uint8), ranges(runs.starts - padding, padding)).tobytes()
