"""Shortcuts through numba's internals, for the versions in `compiler.TESTED_NUMBA`. No other imports this module.

They make kernels run and compile faster. They change what one means only if a computed index is negative, as in
`values[t - 1]` at `t = 0`: that reads stray memory here, and wraps round without them. Either is a fault of the kernel,
and the interpreted twin in the tests refuses it.
"""

import dis
import functools
from typing import Any

import llvmlite.binding
import numba
from numba.core import ir, types
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typed_passes import NopythonTypeInference
from numba.core.types.containers import BaseTuple, UniTuple

from .source import Source

# No two threads share a count: each call wraps its arguments anew, and its results pass to Python only as it ends.
_PLAIN_COUNTS = """
declare void @NRT_MemInfo_call_dtor(ptr)

define void @NRT_incref(ptr %count) {
  %is_null = icmp eq ptr %count, null
  br i1 %is_null, label %done, label %raise
raise:
  %old = load i64, ptr %count
  %new = add i64 %old, 1
  store i64 %new, ptr %count
  br label %done
done:
  ret void
}

define void @NRT_decref(ptr %count) {
  %is_null = icmp eq ptr %count, null
  br i1 %is_null, label %done, label %lower
lower:
  %old = load i64, ptr %count
  %new = sub i64 %old, 1
  store i64 %new, ptr %count
  %is_last = icmp eq i64 %new, 0
  br i1 %is_last, label %free, label %done
free:
  call void @NRT_MemInfo_call_dtor(ptr %count)
  br label %done
done:
  ret void
}
"""


def entry_point(source: Source, function: Any, options: dict[str, Any]) -> Any:
    """Return the dispatcher of a kernel that Python calls."""
    return numba.njit(pipeline_class=_EntryCompiler, **_lean_options(source), **options)(function)


def callee(source: Source, function: Any, options: dict[str, Any]) -> Any:
    """Return the dispatcher of a kernel that only other kernels call."""
    options = options | _lean_options(source) | {"no_cpython_wrapper": True}
    dispatcher = numba.njit(pipeline_class=_LinkOnlyCompiler, **options)(function)
    # Without this, numba compiles a callee once more for each distinct constant that is passed to it.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(numba.types.unliteral, args)), kws)
    return dispatcher


def _lean_options(source: Source) -> dict[str, bool]:
    """Without reference counting, a slice in an inner loop costs nothing instead of two atomic operations."""
    return {"no_cfunc_wrapper": True, "_nrt": _allocates(source)}


@functools.cache
def _allocates(source: Source) -> bool:
    """Tell whether a kernel, or one that it calls, may create or return an array."""
    function = source.function
    if "np" in function.__code__.co_names or "ndarray" in str(function.__annotations__.get("return")):
        return True
    names = {step.argval for step in dis.get_instructions(function) if step.opname == "LOAD_GLOBAL"}
    return any(isinstance(value, Source) and _allocates(value) for value in map(function.__globals__.get, names))


@register_pass(mutates_CFG=False, analysis_only=False)
class _UnsignedIndices(FunctionPass):
    """Reads each computed index as unsigned, so only a constant such as `values[-1]` may count from the end.

    The test for a negative index costs more than the access itself, and keeps most loops from using SIMD.
    """

    _name = "unsigned_indices"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for access in (*block.find_exprs("getitem"), *block.find_insts(ir.SetItem)):
                signature = state.calltypes[access]
                array, index, *value = signature.args
                if isinstance(array, types.Array) and (unsigned := _unsigned(state, access.index, index)):
                    del state.calltypes[access]
                    state.calltypes[access] = signature.replace(args=(array, unsigned, *value))
        return True


def _unsigned(state: Any, index: Any, kind: Any) -> Any:
    """Return the unsigned type for an integer or a tuple of them; None for a slice, or if a constant is negative."""
    parts = state.func_ir.get_definition(index).items if isinstance(kind, BaseTuple) else [index]
    kinds = [state.typemap[part.name] for part in parts]
    if not all(isinstance(each, types.Integer) and getattr(each, "literal_value", 0) >= 0 for each in kinds):
        return None
    return UniTuple(types.uintp, len(parts)) if isinstance(kind, BaseTuple) else types.uintp


class _KernelCompiler(Compiler):
    """Compiles with unsigned indices."""

    def define_pipelines(self) -> list[Any]:
        """Add our pass to numba's."""
        (pipeline,) = super().define_pipelines()
        pipeline.add_pass_after(_UnsignedIndices, NopythonTypeInference)
        pipeline.finalize()
        return [pipeline]


class _EntryCompiler(_KernelCompiler):
    """Compiles a kernel that Python calls, with `_PLAIN_COUNTS` in place of numba's atomic reference counts."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = target.codegen().create_library("kernel")
        library.enable_object_caching()
        optimise = library._optimize_final_module

        def optimise_and_link() -> None:
            optimise()
            module, counts = library._final_module, llvmlite.binding.parse_assembly(_PLAIN_COUNTS)
            counts.triple, counts.data_layout = module.triple, module.data_layout
            module.link_in(counts)
            for name in ("NRT_incref", "NRT_decref"):  # so that no other code in the process finds them
                module.get_function(name).linkage = "internal"

        library._optimize_final_module = optimise_and_link
        super().__init__(typing, target, library, *rest)


class _LinkOnlyCompiler(_KernelCompiler):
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

        def optimise_bodies(module: Any) -> None:  # numba would also set up its passes for each mere declaration
            module.data_layout = target.codegen()._data_layout
            for function in module.functions:
                if not function.is_declaration:
                    passes, builder = target.codegen()._function_pass_manager()
                    passes.run(function, builder)

        library._optimize_final_module, library._optimize_functions = keep_ir, optimise_bodies
        super().__init__(typing, target, library, *rest)
