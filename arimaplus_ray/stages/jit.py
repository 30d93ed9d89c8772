"""How kernels are compiled and where the machine code is kept."""

import functools
import hashlib
import os
import re
import stat
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

_TESTED_NUMBA = {(0, 68)}  # on any other, the shortcut into its internals is not taken
_STAGES = Path(__file__).parent
_SIBLING_IMPORT = re.compile(r"^from \.(\w+) import", re.MULTILINE)


@functools.cache
def cache_root() -> Path:
    """Return the first writable of `NUMBA_CACHE_DIR`, this package, and a private temporary folder."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    for folder in ([Path(chosen) / "arimaplus"] if chosen else []) + [_STAGES / "__pycache__" / "kernels"]:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    # The cache is executed, so a folder that another user could have prepared is never used.
    folder = Path(tempfile.gettempdir()) / f"arimaplus-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid == os.getuid() and stat.S_ISDIR(found.st_mode) and not found.st_mode & 0o077:
        return folder
    return Path(tempfile.mkdtemp(prefix="arimaplus-kernels-"))


@functools.cache
def source_hash(module: str) -> str:
    """Hash a stage together with every stage that it imports.

    numba looks only at a function's own file, and would keep running a stale callee from another.
    """
    source = (_STAGES / f"{module}.py").read_text(encoding="utf-8")
    imported = [source_hash(name) for name in _SIBLING_IMPORT.findall(source)]
    return hashlib.sha256("\n".join([source, numba.__version__, sys.version, *imported]).encode()).hexdigest()[:16]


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
    module = function.__module__.rpartition(".")[2]
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_root() / f"{module}-{source_hash(module)}")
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
