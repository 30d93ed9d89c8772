"""How kernels are compiled: each when it is first called, and once on a machine."""

import contextlib
import gc
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import filelock
import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from .cache import cache_root, processor, source_hash
from .compiler import KernelCompiler, LinkOnlyCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # an element of a structured array. Kernels read its fields as attributes, and writes reach the array

# Each is called with a kernel that is not in the cache, and the context that it returns lasts until the kernel is.
watchers: list[Callable[[Any], contextlib.AbstractContextManager[None]]] = []


class _Kernel(CPUDispatcher):
    """A cached function when Python calls it, and its link-only twin when another kernel does."""

    twin: Any
    allocates: bool
    marker: Path  # exists once the cache holds the function

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self.twin)

    def compile(self, signature: Any) -> Any:
        """Load or compile the function. Of several processes that need it at once, the others wait and load."""
        with global_compiler_lock, contextlib.ExitStack() as stack:
            if not self.marker.exists():
                for watcher in watchers[:1]:
                    stack.enter_context(watcher(self))
                stack.enter_context(filelock.FileLock(f"{self.marker}.lock"))
                stack.enter_context(_without_collection())
                compiled = super().compile(signature)
                self.marker.touch()
                return compiled
            return super().compile(signature)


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
    return not isinstance(function, _Kernel) or function.marker.exists()


def _allocates(function: Any) -> bool:
    """Tell whether a function, or a kernel that it calls, creates or returns an array."""
    names = function.__code__.co_names
    callees = (function.__globals__.get(name) for name in names)
    returns_array = "ndarray" in str(function.__annotations__.get("return"))
    return returns_array or "np" in names or any(getattr(callee, "allocates", False) for callee in callees)


def _compile(function: Function, fastmath: Any) -> Function:
    flags = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": fastmath}
    # Without reference counting, a slice in an inner loop costs nothing instead of two atomic operations.
    flags["_nrt"] = _allocates(function)
    file = Path(function.__code__.co_filename)
    folder = cache_root() / f"{file.stem}-{source_hash(file)}"
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled = numba.njit(cache=True, pipeline_class=KernelCompiler, **flags)(function)
    finally:
        numba.config.CACHE_DIR = previous
    if isinstance(compiled, CPUDispatcher):  # it is not when NUMBA_DISABLE_JIT is set
        twin = numba.njit(no_cpython_wrapper=True, pipeline_class=LinkOnlyCompiler, **flags)(function)
        # Without this, numba compiles a callee once more for each distinct constant that is passed to it.
        resolve = twin.get_call_template
        twin.get_call_template = lambda args, kws: resolve(tuple(map(numba.types.unliteral, args)), kws)
        compiled.__class__, compiled.twin, compiled.allocates = _Kernel, twin, flags["_nrt"]
        compiled.marker = folder / f"{function.__name__}-{processor()}"
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile with strict floating point and without the GIL. Define a kernel after the ones that it calls."""
    return _compile(function, fastmath=False)


def reduction(function: Function) -> Function:
    """Compile a loop that only sums, allowing the reordering that SIMD needs. NaN and infinity stay intact."""
    return _compile(function, fastmath={"reassoc", "contract"})


def writable(array: np.ndarray) -> np.ndarray:
    """Return an array as kernels take it. A read-only one is another type, for which each would compile again."""
    return np.require(array, requirements=["C", "W"])
