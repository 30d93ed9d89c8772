"""The kernels' slow twin: their own source, interpreted, and refusing what would mean something else when compiled."""

import ast
import builtins
import contextlib
import inspect
import math
import textwrap
from types import CodeType

import numpy as np
import pytest

from arimaplus_ray.kernels import interpreter, jit

TAKE_AN_INDEX = {"load", "load_from", "save", "save_at", "save_between", "lane_of"}
has_run = set()  # the kernels that have been interpreted with the checks


def checked_index(index):
    for part in index if isinstance(index, tuple) else (index,):
        if not isinstance(part, slice) and part < 0:
            raise IndexError(f"The computed index {part} would read stray memory when compiled")
    return index


def checked_sum(left, right):
    if isinstance(left, np.bool_ | bool) and isinstance(right, np.bool_ | bool) and left + right != int(left) + right:
        raise TypeError("numpy adds two truths to 1, and compiled code to 2")
    return left + right


def call(function, *arguments):
    return ast.Call(ast.Name(function.__name__, ast.Load()), list(arguments), [])


class Checks(ast.NodeTransformer):
    def visit_FunctionDef(self, node):
        node.decorator_list, node.body = [], [self.visit(statement) for statement in node.body]
        return node

    def visit_Subscript(self, node):
        self.generic_visit(node)
        if isinstance(node.slice, ast.Tuple):
            node.slice.elts = [self.checked(part) for part in node.slice.elts]
        else:
            node.slice = self.checked(node.slice)
        return node

    def visit_Call(self, node):
        self.generic_visit(node)
        if getattr(node.func, "id", None) in TAKE_AN_INDEX:
            node.args[1] = call(checked_index, node.args[1])
        return node

    def visit_BinOp(self, node):
        self.generic_visit(node)
        may_be_truths = not any(isinstance(side, ast.Constant | ast.BinOp) for side in (node.left, node.right))
        return call(checked_sum, node.left, node.right) if isinstance(node.op, ast.Add) and may_be_truths else node

    def checked(self, index):
        is_written_out = isinstance(getattr(index, "operand", index), ast.Constant)
        return index if is_written_out or isinstance(index, ast.Slice) else call(checked_index, index)


def checked_code(source):
    has_run.add(source)
    lines, first = inspect.getsourcelines(source.function)
    tree = ast.increment_lineno(ast.parse(textwrap.dedent("".join(lines))), first - 1)
    module = compile(ast.fix_missing_locations(Checks().visit(tree)), source.function.__code__.co_filename, "exec")
    return next(constant for constant in module.co_consts if isinstance(constant, CodeType))


@contextlib.contextmanager
def interpreted(points=math.inf):
    """Run every call of at most so many points as its twin, whatever the cache holds."""
    usual = jit.Kernel.__call__

    def call_twin(kernel, *arguments):
        is_small = all(array.size <= points for array in interpreter._arrays_in(arguments))
        return interpreter.interpret(kernel, arguments, math.inf) if is_small else usual(kernel, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jit.Kernel, "__call__", call_twin)
        patch.setattr(interpreter, "code_of", checked_code)
        for check in (checked_index, checked_sum):
            patch.setattr(builtins, check.__name__, check, raising=False)
        interpreter._function_of.cache_clear()
        try:
            yield
        finally:
            interpreter._function_of.cache_clear()
