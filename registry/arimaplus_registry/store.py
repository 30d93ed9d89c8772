"""The few file operations that a registry needs, with the same guarantees on disk and in object stores."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from . import disk
from .clients import CLOUDS, lacks_bucket, open_filesystem, scheme_of, starts_past_end
from .errors import ArimaPlusError, RegistryError, StoreError
from .forks import ProcessLock

SCRATCH_SUFFIX = disk.SCRATCH_SUFFIX
_MEMORY = "memory"
_memory_lock = ProcessLock()


@dataclass(frozen=True)
class Entry:
    """One file of a listing."""

    path: str
    size: int
    modified: float


class Store:
    """Files under one folder or prefix, named by relative paths.

    A missing file raises `FileNotFoundError`; every other failure raises `StoreError`.
    """

    def __init__(self, location: str, impatient: bool = False) -> None:
        self.location = location
        self._scheme = scheme_of(location)
        self.is_local = not self._scheme
        self._impatient = impatient
        filesystem, self._base = open_filesystem(location, impatient)
        self._filesystems = {os.getpid(): filesystem}
        # Otherwise s3fs first asks for the size, to split the download.
        self._one_request = {"max_concurrency": 1} if self._scheme in ("s3", "s3a") else {}

    def __reduce__(self) -> tuple[type["Store"], tuple[str, bool]]:
        return Store, (self.location, self._impatient)

    def check_can_hold_models(self) -> None:
        """Refuse a store whose listings and conditional writes are not known to be sound."""
        if self._scheme not in ("", _MEMORY, *CLOUDS):
            raise RegistryError(
                f"Cannot keep models at {self.location}: commits are not tested on {self._scheme}://, and could lose "
                "a version. Use a local folder, s3:// or gs://. A model's folder can be copied there as it is."
            )

    def child(self, name: str) -> "Store":
        """Return the store of a subfolder, on the same connection."""
        child = object.__new__(Store)
        child.__dict__.update(self.__dict__, location=self.url(name), _base=self._full(name))
        return child

    def url(self, path: str) -> str:
        """Return the full address of `path`, for messages."""
        return f"{self.location.rstrip('/')}/{path}".rstrip("/")

    def read(self, path: str, start: int | None = None, end: int | None = None) -> bytes:
        """Return a file or a byte range of it, in one request."""
        with self._as_store_error("read", path):
            try:
                return self._fs.cat_file(self._full(path), start=start, end=end, **self._one_request)
            except Exception as error:
                if starts_past_end(error):  # as on disk, there is nothing past a file's end
                    return b""
                raise

    def replace(self, path: str, content: bytes) -> None:
        """Write a file so that readers see the old content or the new, never a part."""
        with self._as_store_error("write", path, creating=True):
            if self.is_local:
                with disk.published(self._full(path), os.replace) as scratch:
                    Path(scratch).write_bytes(content)
            else:
                self._fs.pipe_file(self._full(path), content)

    def create(self, path: str, content: bytes) -> bool:
        """Write a file only if it is absent, atomically, and tell whether this content is now there."""
        with self._as_store_error("write", path, creating=True):
            try:
                if self.is_local:
                    # fsspec's exclusive mode checks and then writes; a hard link does both at once.
                    with disk.published(self._full(path), disk.link_if_absent) as scratch:
                        Path(scratch).write_bytes(content)
                else:
                    with _memory_lock if self._scheme == _MEMORY else contextlib.nullcontext():  # makes it atomic
                        self._fs.pipe_file(self._full(path), content, mode="create")
            except FileExistsError:
                # A request that succeeded but lost its reply is sent again, and then collides with itself.
                return self.read(path) == content
        return True

    @contextlib.contextmanager
    def staged(self, path: str, more_follow: bool = False) -> Iterator[str]:
        """Yield a local file name to fill; unless that fails, its content then appears at `path`, whole.

        With `more_follow`, the name is sure to outlast a power cut only once another file is written to its folder.
        """
        if self.is_local:
            with (
                self._as_store_error("write", path, creating=True),
                disk.published(self._full(path), os.replace, more_follow) as scratch,
            ):
                yield scratch
            return
        try:
            with tempfile.TemporaryDirectory(prefix="arimaplus-") as folder:
                local = os.path.join(folder, "file")
                yield local
                with self._as_store_error("write", path, creating=True):
                    self._fs.put_file(local, self._full(path))
        except OSError as error:
            raise StoreError(
                f"Cannot prepare {self.url(path)} in the temporary folder: {str(error).rstrip('.')}. "
                "Free some space there, or set TMPDIR to another folder."
            ) from error

    @contextlib.contextmanager
    def streamed(self, path: str) -> Iterator[tuple[pa.NativeFile, Callable[[], pa.Buffer]]]:
        """Like `staged` with `more_follow`, but yield a stream to fill, and a function that ends it and maps it."""
        with self.staged(path, more_follow=True) as local, pa.output_stream(local, buffer_size=1 << 20) as sink:

            def content() -> pa.Buffer:
                sink.close()
                with pa.memory_map(local) as source:
                    return source.read_buffer()

            yield sink, content

    def children(self, path: str = "") -> list[str]:
        """Return the sorted names directly under a folder; none if it is absent."""
        try:
            with self._as_store_error("list", path):
                names = self._fs.ls(self._full(path), detail=False)
        except FileNotFoundError:
            return []
        return sorted(name.rstrip("/").rpartition("/")[2] for name in names if name.rstrip("/") != self._full(path))

    def files(self, path: str) -> list[Entry]:
        """Return every file at any depth under a folder."""
        with self._as_store_error("list", path):
            if self.is_local:
                found = [(name, facts.st_size, facts.st_mtime) for name, facts in disk.walk(self._full(path))]
            else:
                listing = self._fs.find(self._full(path), detail=True).items()
                found = [(name, info["size"], _modified(info)) for name, info in listing if info["type"] != "directory"]
        return [Entry(name[len(self._base) :].lstrip("/"), size, modified) for name, size, modified in sorted(found)]

    def remove(self, path: str) -> None:
        """Delete a file if it is there."""
        with contextlib.suppress(FileNotFoundError), self._as_store_error("delete", path):
            self._fs.rm_file(self._full(path))

    def prune(self, path: str) -> None:
        """Delete a local folder that holds no files; object stores have no folders."""
        if self.is_local and not self.files(path):
            disk.remove_empty_folders(self._full(path))

    @property
    def _fs(self) -> Any:
        """This process's filesystem: a connection does not survive `fork`."""
        if (process := os.getpid()) not in self._filesystems:
            self._filesystems[process] = open_filesystem(self.location, self._impatient)[0]
        self._filesystems[process].invalidate_cache()  # a cached listing hides other writers
        return self._filesystems[process]

    def _full(self, path: str) -> str:
        return f"{self._base.rstrip('/')}/{path}".rstrip("/") or "/"

    @contextlib.contextmanager
    def _as_store_error(self, action: str, path: str, creating: bool = False) -> Iterator[None]:
        try:
            yield
        except ArimaPlusError:
            raise
        except Exception as error:
            if isinstance(error, FileNotFoundError | NotADirectoryError) and not creating and not lacks_bucket(error):
                raise FileNotFoundError(self.url(path)) from error
            if self.is_local and not isinstance(error, OSError):
                raise
            cloud = CLOUDS.get(self._scheme)
            remedy = cloud.remedy if cloud else "Check the path, its permissions and the free space."
            raise StoreError(f"Cannot {action} {self.url(path)}: {str(error).rstrip('.')}. {remedy}") from error


def _modified(info: dict[str, Any]) -> float:
    moment = next((info[name] for name in ("mtime", "LastModified", "created") if name in info), 0.0)
    return float(moment) if isinstance(moment, int | float) else moment.timestamp()
