"""Kernels: numerical functions that are compiled, once on a machine, unless interpreting them is quicker.

Compiling what a job needs takes about half a minute, and interpreting it about half a millisecond a point. So a kernel
that the cache lacks is interpreted, until the process meets a large job or has spent its allowance on small ones.
"""

import contextlib
import gc
import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numpy as np

from .cache import CacheEntry
from .interpreter import Abandoned, interpret
from .source import Source

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # an element of a structured array. Kernels read its fields as attributes, and writes reach the array

# Each is called with a kernel that is about to be compiled, and the context that it returns lasts until it is.
watchers: list[Callable[[Any], contextlib.AbstractContextManager[None]]] = []
_MOST_POINTS, _SECONDS = 25_000, 25.0
_COMPILING = threading.RLock()


class Allowance:
    """The seconds that this process may still spend on interpreting. If they are infinite, it never compiles."""

    def __init__(self) -> None:
        self.seconds = 0.0 if os.environ.get("ARIMAPLUS_KERNELS") in ("compiled", "plain") else _SECONDS
        if os.environ.get("NUMBA_DISABLE_JIT", "") not in ("", "0"):
            self.seconds = math.inf

    def expect(self, points: float) -> None:
        """Announce work on a history of so many points. If that is much, kernels are compiled from now on."""
        if points > _MOST_POINTS and math.isfinite(self.seconds):
            self.seconds = 0.0


allowance = Allowance()


class Kernel(Source):
    """A kernel as Python calls it."""

    def __init__(self, function: Any, reorders_sums: bool) -> None:
        super().__init__(function, reorders_sums)
        self.cache = CacheEntry(function)
        self.compiled: Any = None  # numba's dispatcher, once this process has loaded or compiled it

    def __call__(self, *arguments: Any) -> Any:
        if math.isinf(allowance.seconds):
            return interpret(self, arguments, math.inf)
        if self.compiled is None:
            if allowance.seconds > 0.0 and not self.cache.exists():
                with contextlib.suppress(Abandoned):
                    return self._interpreted(arguments)
            self._load_or_compile(arguments)
        return self.compiled(*arguments)

    def _interpreted(self, arguments: tuple) -> Any:
        started = time.thread_time()
        try:
            return interpret(self, arguments, allowance.seconds)
        finally:
            allowance.seconds -= time.thread_time() - started

    def _load_or_compile(self, arguments: tuple) -> None:
        """Of several processes that need the kernel at once, one compiles it, and the others wait and load it."""
        from .compiler import compile_for, entry_point

        with _COMPILING, contextlib.ExitStack() as stack:
            if self.compiled is not None:
                return
            if is_missing := not self.cache.fetch():
                for watcher in watchers[:1]:
                    stack.enter_context(watcher(self))
                stack.enter_context(self.cache.lock())
                stack.enter_context(_without_collection())
            dispatcher = entry_point(self, self.cache.folder)
            compile_for(dispatcher, arguments)
            if is_missing:
                self.cache.mark_filled()
            self.compiled = dispatcher


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """numba makes millions of objects, which Python's collector would go through again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.collect(1)  # once, and not for each generation in turn
            gc.enable()


def is_compiled(function: Any) -> bool:
    """Tell whether the cache holds a kernel."""
    return function.cache.exists()


def kernel(function: Function) -> Function:
    """Make a function a kernel, with strict floating point. Compiled, it does not hold the GIL."""
    return cast(Function, Kernel(function, reorders_sums=False))


def reduction(function: Function) -> Function:
    """Make a loop that only sums a kernel, allowing the reordering that SIMD needs. NaN and infinity stay intact."""
    return cast(Function, Kernel(function, reorders_sums=True))


def writable(array: np.ndarray) -> np.ndarray:
    """Return an array as kernels take it. A read-only one is another type, for which each would compile again."""
    return np.require(array, requirements=["C", "W"])
