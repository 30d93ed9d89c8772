"""How kernels are compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from .cache import cache_root, source_hash

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # an element of a structured array. Kernels read its fields as attributes, and writes reach the array

_TESTED_NUMBA = {(0, 68)}  # on any other, the shortcut into its internals is not taken


class _LinkOnlyCompiler(Compiler):
    """Stops at LLVM IR, for a function that is only ever linked into its callers.

    numba would optimise each function and emit machine code for it, together with everything that it calls, and
    then again for each caller up the chain. That more than doubled the time of the first compile.
    """

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = target.codegen().create_library("link-only")
        library.enable_object_caching()

        def keep_ir() -> None:
            library._finalized = True
            library._get_module_for_linking()  # which the library remembers
            library._finalized = False
            environments = [str(value) for value in library._final_module.global_variables if "NumbaEnv" in value.name]
            library._final_module = llvmlite.binding.parse_assembly("\n".join(environments))

        if tuple(numba.version_info.short) in _TESTED_NUMBA:
            library._optimize_final_module = keep_ir
        super().__init__(typing, target, library, *rest)


class _Kernel(CPUDispatcher):
    """A cached function when Python calls it, and its link-only twin when another kernel does."""

    twin: Any
    allocates: bool

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self.twin)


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
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_root() / f"{file.stem}-{source_hash(file)}")
    try:
        compiled = numba.njit(cache=True, **flags)(function)
    finally:
        numba.config.CACHE_DIR = previous
    if isinstance(compiled, CPUDispatcher):  # it is not when NUMBA_DISABLE_JIT is set
        twin = numba.njit(no_cpython_wrapper=True, pipeline_class=_LinkOnlyCompiler, **flags)(function)
        # Without this, numba compiles a callee once more for each distinct constant that is passed to it.
        resolve = twin.get_call_template
        twin.get_call_template = lambda args, kws: resolve(tuple(map(numba.types.unliteral, args)), kws)
        compiled.__class__, compiled.twin, compiled.allocates = _Kernel, twin, flags["_nrt"]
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
