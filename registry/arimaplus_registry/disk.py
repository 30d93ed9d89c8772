"""Publish and list files in a local folder, with calls that every operating system has."""

import contextlib
import errno
import itertools
import os
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from .errors import ConflictError

SCRATCH_SUFFIX = ".partial"
_ATTEMPTS = 5
_UNSUPPORTED = (errno.EPERM, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


@contextlib.contextmanager
def published(path: str, publish: Callable[[str, str], None], more_follow: bool = False) -> Iterator[str]:
    """Yield a scratch file beside `path`; afterwards fsync it, and give it that name with `publish`.

    With `more_follow`, the folder is not synced: a later write to the same folder must do that for all of them.
    """
    target = Path(path)
    scratch = target.with_name(f".{uuid.uuid4().hex}{SCRATCH_SUFFIX}")
    try:
        _create(scratch)
        yield str(scratch)
        try:
            with open(scratch, "r+b") as file:  # Windows flushes only a file that is open for writing
                os.fsync(file.fileno())
            publish(str(scratch), path)
        except FileNotFoundError:
            if scratch.exists():
                raise
            raise ConflictError(
                f"Someone was deleting {target.parent} meanwhile, so {target.name} was not written. Try again."
            ) from None
        if not more_follow:
            _sync_folder(target.parent)
    finally:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            scratch.unlink()


def link_if_absent(source: str, target: str) -> None:
    """Give `source` the name `target`, or raise `FileExistsError`, in one step.

    Without hard links this renames. Windows then still refuses to overwrite; elsewhere the rename does overwrite,
    which a transaction's test of conditional writes finds.
    """
    try:
        os.link(source, target)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        os.rename(source, target)


def walk(folder: str) -> Iterator[tuple[str, os.stat_result]]:
    """Yield each file at any depth. An unreadable folder raises, since skipping it could hide a lease from `gc`."""
    try:
        with os.scandir(folder) as listing:
            entries = list(listing)
    except (FileNotFoundError, NotADirectoryError):
        return
    for entry in entries:
        path = f"{folder.rstrip('/')}/{entry.name}"
        if entry.is_dir(follow_symlinks=False):
            yield from walk(path)
        else:
            with contextlib.suppress(FileNotFoundError):
                yield path, entry.stat()


def remove_empty_folders(folder: str) -> None:
    """Remove `folder` and those under it, except where a file is, even one that arrives meanwhile."""
    for path, _, _ in os.walk(folder, topdown=False):
        with contextlib.suppress(OSError):
            os.rmdir(path)


def _create(file: Path) -> None:
    """Create an empty file and its folders, retrying if another process removes the empty folders meanwhile."""
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            if new := list(itertools.takewhile(lambda folder: not folder.is_dir(), file.parents)):
                os.makedirs(file.parent, exist_ok=True)
            file.touch(exist_ok=False)
            break
        except (FileNotFoundError, FileExistsError):
            if attempt == _ATTEMPTS:
                raise
    for folder in new:
        _sync_folder(folder.parent)


def _sync_folder(folder: Path) -> None:
    """Fsync a folder, ignoring the errors of systems that do not allow it: Windows and some network mounts."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EBADF, *_UNSUPPORTED):
            raise
