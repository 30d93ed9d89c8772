"""An unsaved version: its files belong to one Python object, and are freed with it."""

import mmap
import tempfile
from collections.abc import Iterable
from typing import IO, Any

from .snapshot import Snapshot
from .store import Store

MOST_BYTES_IN_MEMORY = 32 << 20


class HeldStore(Store):
    """A read-only store whose files are concatenated in memory or, if large, in an anonymous temporary file.

    The system frees that file with its last reader, even one that was forked or killed. Pickling copies the files.
    """

    def __init__(self, name: str, files: Iterable[tuple[str, bytes]]) -> None:
        self.location, self.is_local = name, True
        self._places: dict[str, tuple[int, int]] = {}
        with tempfile.SpooledTemporaryFile(MOST_BYTES_IN_MEMORY, prefix="arimaplus-") as spool:
            for path, content in files:
                self._places[path] = (spool.tell(), spool.tell() + len(content))
                spool.write(content)
            self._content = _read_or_map(spool)

    def __reduce__(self) -> tuple[Any, ...]:
        return HeldStore, (self.location, [(path, self.read(path)) for path in self._places])

    def read(self, path: str, start: int | None = None, end: int | None = None) -> bytes:
        """Return a file or a byte range of it."""
        first, last = self._places[path]
        return self._content[first + (start or 0) : last if end is None else min(first + end, last)]


def _read_or_map(spool: IO[bytes]) -> bytes | mmap.mmap:
    """Return the spool's content as bytes or, if it is large, a memory map. Both stay valid after it is closed."""
    size = spool.tell()
    spool.seek(0)
    return spool.read() if size <= MOST_BYTES_IN_MEMORY else mmap.mmap(spool.fileno(), size, access=mmap.ACCESS_READ)


def hold(source: Snapshot, name: str) -> Snapshot:
    """Move a version into a `HeldStore`. Each source file is deleted once read, to avoid holding two copies."""

    def taken(path: str) -> tuple[str, bytes]:
        content = source.store.read(path)
        source.store.remove(path)
        return path, content

    return Snapshot(HeldStore(name, (taken(file.path) for file in source.contents.files())), source.manifest)
