"""Where compiled kernels are kept, and the key that tells when they are stale."""

import functools
import hashlib
import os
import platform
import re
import stat
import sys
import tempfile
from pathlib import Path

import llvmlite.binding
import numba

_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def cache_root() -> Path:
    """Return the first writable of `NUMBA_CACHE_DIR`, this package, and a private temporary folder."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    for folder in ([Path(chosen) / "arimaplus"] if chosen else []) + [Path(__file__).parent / "__pycache__"]:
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


@functools.cache
def processor() -> str:
    """Name this kind of processor. Compiled code is specific to it, and a shared folder may serve several kinds."""
    return f"{platform.machine()}-{numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()}"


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
    tools = f"{numba.__version__} {sys.version} {numba.config.BOUNDSCHECK}"
    return hashlib.sha256("\n".join([tools, *sources]).encode()).hexdigest()[:16]
