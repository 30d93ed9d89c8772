"""A version that has no address: its files belong to one Python object, and go when that does."""

import mmap
import tempfile
from collections.abc import Iterable
from typing import IO, Any

from .snapshot import Snapshot
from .store import Store

MOST_BYTES_IN_MEMORY = 32 << 20


class HeldStore(Store):
    """Files that can only be read, end to end in memory or, if they are large, in a file without a name.

    The system frees such a file with its last reader, even one that was forked or killed. A pickle holds the files.
    """

    def __init__(self, name: str, files: Iterable[tuple[str, bytes]]) -> None:
        self.location, self.is_local = name, True
        self._places: dict[str, tuple[int, int]] = {}
        with tempfile.SpooledTemporaryFile(MOST_BYTES_IN_MEMORY, prefix="arimaplus-") as spool:
            for path, content in files:
                self._places[path] = (spool.tell(), spool.tell() + len(content))
                spool.write(content)
            self._content = _lasting(spool)

    def __reduce__(self) -> tuple[Any, ...]:
        return HeldStore, (self.location, [(path, self.read(path)) for path in self._places])

    def read(self, path: str, start: int | None = None, end: int | None = None) -> bytes:
        """Return a file or a byte range of it."""
        first, last = self._places[path]
        return self._content[first + (start or 0) : last if end is None else min(first + end, last)]


def _lasting(spool: IO[bytes]) -> bytes | mmap.mmap:
    """Return what was written, in a form that outlasts the open file."""
    size = spool.tell()
    spool.seek(0)
    return spool.read() if size <= MOST_BYTES_IN_MEMORY else mmap.mmap(spool.fileno(), size, access=mmap.ACCESS_READ)


def hold(source: Snapshot, name: str) -> Snapshot:
    """Take a version out of its store. Each file is removed there once it is read, so no space is needed twice."""

    def taken(path: str) -> tuple[str, bytes]:
        content = source.store.read(path)
        source.store.remove(path)
        return path, content

    return Snapshot(HeldStore(name, (taken(file.path) for file in source.contents.files())), source.manifest)
