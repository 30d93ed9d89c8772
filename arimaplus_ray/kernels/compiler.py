"""Turn a kernel into machine code with numba. This module uses only numba's public interface."""

import functools
import hashlib
import os
import sys
from pathlib import Path
from typing import Any

from .processor import choose_target

choose_target()  # numba reads it when it is imported

import llvmlite.binding  # noqa: E402
import numba  # noqa: E402

from . import lanes, simd  # noqa: E402
from .source import Source, Translation  # noqa: E402

TESTED_NUMBA = {"0.68"}  # the versions whose internals `shortcuts.py` is known to fit
TAKES_SHORTCUTS = ".".join(numba.__version__.split(".")[:2]) in TESTED_NUMBA
TAKES_SHORTCUTS &= os.environ.get("ARIMAPLUS_KERNELS") != "plain"


@functools.cache
def build_tag() -> str:
    """Name everything but the source that decides the machine code. A shared cache may serve several kinds."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    name = name or llvmlite.binding.get_host_cpu_name()
    features = llvmlite.binding.get_host_cpu_features().flatten() if features is None else features
    settings = (features, numba.__version__, sys.version, numba.config.BOUNDSCHECK, TAKES_SHORTCUTS)
    return f"{name}-{hashlib.sha256(repr(settings).encode()).hexdigest()[:12]}"


def entry_point(source: Source, folder: Path) -> Any:
    """Return the function for Python to call, which keeps its machine code in `folder`."""
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return _dispatcher(source, is_callee=False)
    finally:
        numba.config.CACHE_DIR = previous


def compile_for(dispatcher: Any, arguments: tuple) -> None:
    """Compile an entry point for the types of these arguments, without running it."""
    dispatcher.compile(tuple(map(numba.typeof, arguments)))


def _dispatcher(source: Source, is_callee: bool) -> Any:
    function = _TRANSLATION.copy(source, source.function.__code__)
    fastmath = {"reassoc", "contract"} if source.reorders_sums else False
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath, "cache": not is_callee}
    if not TAKES_SHORTCUTS:
        return numba.njit(**options)(function)
    from . import shortcuts

    return (shortcuts.callee if is_callee else shortcuts.entry_point)(source, function, options)


_callees: dict[Source, Any] = {}


def _translated(value: Any) -> Any:
    if isinstance(value, Source):
        return _callees.get(value) or _callees.setdefault(value, _dispatcher(value, is_callee=True))
    return getattr(simd, value.__name__) if getattr(value, "__module__", None) == lanes.__name__ else value


_TRANSLATION = Translation(_translated)
