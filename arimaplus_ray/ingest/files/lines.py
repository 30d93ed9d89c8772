"""Read bytes as whole lines. A line ends with LF, CRLF or a lone CR."""

import io
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

_LINE_END = re.compile(rb"\r\n?|\n")
_SEARCH_BYTES = 1 << 16
_COUNTED_BYTES = 1 << 24
LONGEST_RECORD = 1 << 26  # bytes of a line, or of one JSON object
LONG_LINE = f"a line is longer than {LONGEST_RECORD >> 20} MiB, which is the limit. Write one row a line"


class LimitError(ValueError):
    """A file is too large in some way. The message gives the limit and the way out, but not the file's name."""


class Window(io.RawIOBase):
    """A view of a file from `start` to `stop`, or to its end. Closing the view leaves the file open."""

    def __init__(self, file: BinaryIO, start: int = 0, stop: int | None = None) -> None:
        self._file, self._stop = file, stop
        file.seek(start)

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if self._stop is None:
            return self._file.read(size)
        left = self._stop - self._file.tell()
        return self._file.read(left if size < 0 else min(size, left))

    def readinto(self, buffer: Any) -> int:
        content = self.read(len(buffer))
        buffer[: len(content)] = content
        return len(content)


def line_blocks(stream: Any, size: int) -> Iterator[bytes]:
    """Yield blocks of whole lines, of about `size` bytes. A missing final newline is added."""
    rest = b""
    while more := stream.read(size):
        cut = more.rfind(b"\n") + 1
        cut = max(cut, more.rfind(b"\r", cut, -1) + 1)  # a CR that comes last may be half of a CRLF
        if cut:
            yield b"".join([rest, memoryview(more)[:cut]])
        rest = more[cut:] if cut else rest + more
        if len(rest) > LONGEST_RECORD:
            raise LimitError(LONG_LINE)
    if rest := rest.rstrip(b"\x1a"):  # the end-of-file mark of old Windows tools
        yield rest + b"\n"


def next_line(file: BinaryIO, offset: int) -> int | None:
    """Return the offset of the first line that starts after `offset`, or None."""
    while True:
        file.seek(offset)
        content = file.read(_SEARCH_BYTES + 1)  # and one more, to see a CRLF whole
        if (end := _LINE_END.search(content)) and end.start() < _SEARCH_BYTES:
            return offset + end.end()
        if len(content) <= _SEARCH_BYTES:
            return None
        offset += _SEARCH_BYTES


def lines_before(file: BinaryIO, offset: int) -> int:
    """Count the lines before the one that starts at `offset`."""
    blocks = line_blocks(Window(file, 0, offset), _COUNTED_BYTES)
    return sum(block.count(b"\n") + block.count(b"\r") - block.count(b"\r\n") for block in blocks)
