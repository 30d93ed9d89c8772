"""An unsaved version: its files belong to one Python object, and are freed with it."""

import contextlib
import mmap
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa

from .errors import StoreError
from .forks import ProcessLock
from .manifest import Contents, check_tags
from .snapshot import Snapshot
from .store import Store
from .transaction import new_manifest, new_run

MOST_BYTES_IN_MEMORY = 32 << 20


class HeldStore(Store):
    """Files in memory or, once they are many, in an anonymous temporary file. Any other is read from `beneath`.

    The system frees that file with its last reader, even one that was forked or killed. Pickling copies the files.
    """

    def __init__(self, name: str, files: Iterable[tuple[str, bytes]] = (), beneath: Store | None = None) -> None:
        self.location, self.is_local, self._beneath = name, True, beneath
        self._files: dict[str, bytes | slice] = {}  # the content, or its place in the temporary file
        self._bytes_in_memory, self._lock = 0, ProcessLock()
        self._spilled: mmap.mmap | None = None
        for path, content in files:
            self.replace(path, content)

    def __reduce__(self) -> tuple[Any, ...]:
        return HeldStore, (self.location, [(path, self.read(path)) for path in self._files], self._beneath)

    def read(self, path: str, start: int | None = None, end: int | None = None) -> bytes:
        """Return a file or a byte range of it."""
        if self._beneath is not None and path not in self._files:
            return self._beneath.read(path, start, end)
        if not isinstance(found := self._files[path], slice):
            return found[start:end]
        assert self._spilled is not None
        last = found.stop if end is None else min(found.start + end, found.stop)
        return self._spilled[found.start + (start or 0) : last]

    def replace(self, path: str, content: bytes) -> None:
        """Keep a file."""
        with self._lock:
            if self._bytes_in_memory + len(content) <= MOST_BYTES_IN_MEMORY or not content:
                self._files[path] = content
                self._bytes_in_memory += len(content)
                return
            try:
                self._files[path] = self._spill(content)
            except OSError as error:
                raise no_room(error) from error

    @contextlib.contextmanager
    def streamed(self, path: str) -> Iterator[tuple[pa.NativeFile, Callable[[], pa.Buffer]]]:
        """See `Store`."""
        sink, written = pa.BufferOutputStream(), list[pa.Buffer]()

        def content() -> pa.Buffer:
            written.append(sink.getvalue())
            return written[0]

        yield sink, content
        self.replace(path, written[0].to_pybytes())

    def _spill(self, content: bytes) -> slice:
        if self._spilled is None:
            self._file = tempfile.TemporaryFile(prefix="arimaplus-")  # noqa: SIM115 (it lasts as long as the store)
            weakref.finalize(self, self._file.close)
        start = self._file.tell()
        self._file.write(content)
        self._file.flush()
        self._spilled = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
        return slice(start, start + len(content))


class HeldTransaction:
    """A version that is written straight into a `HeldStore`. Nobody else can see it, so it needs no lease."""

    def __init__(self, name: str, tags: Mapping[str, str] | None = None, beneath: Store | None = None) -> None:
        self.store, self.run, self._tags = HeldStore(name, beneath=beneath), new_run(), check_tags(tags or {})

    def commit(self, contents: Contents, origin: str, version: int = 1) -> Snapshot:
        """Return the finished version."""
        return Snapshot(self.store, new_manifest(version, self.run, origin, contents, self._tags))


def no_room(cause: object) -> StoreError:
    """Return the error for an unsaved version that does not fit in the temporary folder."""
    return StoreError(
        f"Cannot keep a model without a URI in {tempfile.gettempdir()}: {cause}. "
        "Free some space there, set TMPDIR to another folder, or give the model a URI."
    )


def hold(source: Snapshot, name: str) -> Snapshot:
    """Move a version into a `HeldStore`. Each source file is deleted once read, to avoid holding two copies."""

    def taken(path: str) -> tuple[str, bytes]:
        content = source.store.read(path)
        source.store.remove(path)
        return path, content

    return Snapshot(HeldStore(name, (taken(file.path) for file in source.contents.files())), source.manifest)
