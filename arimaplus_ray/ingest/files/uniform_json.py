"""A fast path for JSON Lines in which every line has the same keys and spacing, as programs usually write them.

A block is cut after each key, into cells that each hold a value and the text up to the next one. If every cell is a
value followed by the same text as in the first line, the block is JSON, and its columns are what `json.loads` gives.
"""

import contextlib
import functools
import json
import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .pieces import column_of

_ESCAPE = r'\\["\\/bfnrt]|\\u[0-9a-fA-F]{4}'
# No string may start with a colon, so that a quote with a colon after it is always the end of a key.
_STRING = rf'"(?:(?:[^:"\\\x00-\x1f]|{_ESCAPE})(?:[^"\\\x00-\x1f]|{_ESCAPE})*)?"'
_VALUE = rf"(?:{_STRING}|-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?|null|true|false|NaN)"
_FIRST, _NEXT = (
    re.compile(rf"(?P<lead>[ \t]*{mark}[ \t]*(?P<key>{_STRING}):)(?P<gap>[ \t]*){_VALUE}".encode()) for mark in "{,"
)
_CLOSE = re.compile(rb"[ \t]*\}[ \t]*\r?\n")
_LONGEST_LINE = 1 << 16
_LONGEST_BLOCK = 1 << 30
_QUOTE, _COLON = b'":'
_SEARCH_BLOCK_BYTES = 1 << 18  # small enough to stay in the processor's cache
_SAMPLE_CELLS = 1000
_EXACT_INTEGERS = 2.0**53

Columns = dict[str, Callable[[], pa.Array]]  # a block's keys, each with a way to build its column


def contains(content: bytes | pa.Buffer, pattern: str) -> bool:
    """Tell whether `pattern` occurs in `content`. Uses RE2, which takes linear time and releases the GIL."""
    buffers = [None, pa.py_buffer(np.array([0, len(content)])), pa.py_buffer(content)]
    return pc.match_substring_regex(pa.Array.from_buffers(pa.large_binary(), 1, buffers), pattern)[0].as_py()


def uniform_lines(block: bytes) -> tuple[int, Columns] | None:
    """Return the number of lines and their columns, or None if the lines are not all alike."""
    line = block[:_LONGEST_LINE]
    members: list[re.Match[bytes]] = []
    while member := _NEXT.match(line, members[-1].end()) if members else _FIRST.match(line):
        members.append(member)
    close = _CLOSE.match(line, members[-1].end()) if members and len(block) < _LONGEST_BLOCK else None
    if not close:
        return None
    cells = _cells(block)
    if len(cells) % len(members):
        return None
    following = [*(member["lead"] for member in members[1:]), close[0] + members[0]["lead"]]
    columns: Columns = {}
    for at, (member, after) in enumerate(zip(members, following, strict=True)):
        own = cells.take(np.arange(at, len(cells), len(members), dtype=np.int32))
        if at == len(members) - 1:  # so that the last line ends as the others do
            own = pa.concat_arrays([own[:-1], pa.array([own[-1].as_py() + members[0]["lead"]])])
        own = own if _has_fractions(own) else own.dictionary_encode()  # anything else is repeated a lot
        if not _all_match(getattr(own, "dictionary", own), _escaped(member["gap"]) + _VALUE + _escaped(after)):
            return None
        columns[json.loads(member["key"])] = functools.partial(_column, own, len(member["gap"]), len(after))
    return len(cells) // len(members), columns


def _cells(content: bytes) -> pa.Array:
    """Split `content` just after each key's colon, without a copy. The text before the first is dropped."""
    masked = content.replace(b"\\\\", b"__").replace(b'\\"', b"__") if b"\\" in content else content
    codes, ends = np.frombuffer(masked, np.uint8), []
    for start in range(0, len(codes), _SEARCH_BLOCK_BYTES):
        colons = np.flatnonzero(codes[start : start + _SEARCH_BLOCK_BYTES] == _COLON) + start
        ends.append(colons[codes[colons - 1] == _QUOTE] + 1)
    offsets = np.concatenate([*ends, [len(content)]], dtype=np.int32, casting="unsafe")
    return pa.Array.from_buffers(pa.binary(), len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(content)])


def _escaped(text: bytes) -> str:
    return "".join(f"\\x{code:02x}" for code in text)


def _all_match(cells: pa.Array, pattern: str) -> bool:
    """Tell whether every cell matches `pattern`. One search of the joined cells suffices, as each ends in a key."""
    _, offsets, content = cells.buffers()
    return contains(content[: np.frombuffer(offsets, np.int32)[len(cells)]], rf"\A(?:{pattern})+\z")


def _has_fractions(cells: pa.Array) -> bool:
    return pc.any(pc.match_substring_regex(cells[:_SAMPLE_CELLS], r"^\s*-?\d+\.")).as_py()


def _column(cells: pa.Array, before: int, after: int) -> pa.Array:
    """Return the values within the cells. Text comes as a dictionary, and each distinct spelling is parsed once."""
    if not pa.types.is_dictionary(cells.type):
        if (floats := _floats(pc.binary_slice(cells, before, -after))) is not None:
            return floats
        cells = cells.dictionary_encode()
    spellings = pc.binary_slice(cells.dictionary, before, -after).to_pylist()
    distinct = column_of(json.loads(b"[%b]" % b",".join(spellings)))
    return (distinct.dictionary_encode() if pa.types.is_string(distinct.type) else distinct).take(cells.indices)


def _floats(spellings: pa.Array) -> pa.Array | None:
    """Return the numbers, or None if there is anything else, or an integer that a float might not hold."""
    if pc.any(absent := pc.equal(spellings, b"null")).as_py():
        spellings = pc.if_else(absent, None, spellings)
    with contextlib.suppress(pa.ArrowInvalid):
        numbers = spellings.cast(pa.float64()).to_numpy(zero_copy_only=False)
        if not (np.abs(numbers) >= _EXACT_INTEGERS).any():
            return pa.array(numbers, from_pandas=True)
    return None
