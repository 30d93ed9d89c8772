"""Where compiled kernels are kept, and the key that tells when they are stale."""

import functools
import hashlib
import itertools
import os
import re
import shutil
import stat
import tempfile
import zlib
from pathlib import Path
from typing import Any

import filelock

_FILLED = "filled"
_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _trusted_roots() -> list[Path]:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return ([Path(chosen) / "arimaplus"] if chosen else []) + [Path(__file__).parent / "__pycache__"]


@functools.cache
def cache_root() -> Path:
    """Return the first writable of `NUMBA_CACHE_DIR`, this package, and a private temporary folder."""
    for folder in _trusted_roots():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    if not hasattr(os, "getuid"):  # there is then no way to tell whose a folder is
        return Path(tempfile.mkdtemp(prefix="arimaplus-kernels-"))
    # The cache is executed, so a folder that another user could have prepared is never used.
    folder = Path(tempfile.gettempdir()) / f"arimaplus-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid == os.getuid() and stat.S_ISDIR(found.st_mode) and not found.st_mode & 0o077:
        return folder
    return Path(tempfile.mkdtemp(prefix="arimaplus-kernels-"))


class CacheEntry:
    """The folder of one kernel's machine code. It may also be found in a root that was passed over as read-only."""

    def __init__(self, function: Any) -> None:
        self._file, self._name = Path(function.__code__.co_filename), function.__name__

    @property
    def folder(self) -> Path:
        """Where this process reads and writes it."""
        return self._under(cache_root())

    def exists(self) -> bool:
        """Tell whether the kernel has been compiled."""
        return self._find() is not None

    def lock(self) -> filelock.BaseFileLock:
        """Return the lock that a process holds while it fills the folder."""
        return filelock.FileLock(f"{self.folder}.lock")

    def fetch(self) -> bool:
        """Tell whether the folder is filled, after copying in a read-only one: numba reads only where it can write."""
        found = self._find()
        if found is not None and found != self.folder:
            with self.lock():
                for file in found.glob("*/*") if self._find() == found else ():
                    (copy := self.folder / file.relative_to(found)).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(file, copy)
                self.mark_filled()
        return found is not None

    def mark_filled(self) -> None:
        """Record that the folder holds the kernel."""
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / _FILLED).touch()

    def _module_folder(self, root: Path) -> Path:
        """numba keeps apart what it compiled from the same source in two places, so we do too."""
        return root / f"{self._file.stem}-{zlib.crc32(bytes(self._file)):08x}-{source_hash(self._file)}"

    def _under(self, root: Path) -> Path:
        from .compiler import TAKES_SHORTCUTS, build_tag

        stamp = "" if TAKES_SHORTCUTS else f"-{self._file.stat().st_mtime:.0f}"  # by which an older numba goes
        return self._module_folder(root) / f"{self._name}-{build_tag()}{stamp}"

    def _find(self) -> Path | None:
        """Where no folder has this source, numba is not even imported."""
        for root in (cache_root(), *itertools.takewhile(cache_root().__ne__, _trusted_roots())):
            if os.path.isdir(self._module_folder(root)) and os.path.exists(self._under(root) / _FILLED):
                return self._under(root)
        return None


@functools.cache
def _read(file: Path) -> tuple[str, list[Path]]:
    """Return a module's source, and the modules of this package that it imports."""
    source, imported = file.read_text(encoding="utf-8"), []
    for dots, module, names in _RELATIVE_IMPORT.findall(source):
        target = file.parents[len(dots) - 1].joinpath(*module.split("."))
        inner = [target / name for name in re.findall(r"\w+", names)] if target.is_dir() else []
        imported += [target / "__init__.py", *(place.with_suffix(".py") for place in (target, *inner))]
    return source, [place for place in imported if place.is_file()]


@functools.cache
def source_hash(file: Path) -> str:
    """Hash a module together with every one that it imports, from any folder and at any depth.

    numba looks only at a function's own file, and would keep running a stale callee or constant from another.
    """
    reached, waiting = set(), [file]
    while waiting:
        if (current := waiting.pop()) not in reached:
            reached.add(current)
            waiting += _read(current)[1]
    sources = [_read(module)[0] for module in sorted(reached)]
    return hashlib.sha256("\n".join(sources).encode()).hexdigest()[:16]
