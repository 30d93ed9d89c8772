"""A kernel's one source, and the copies of it that the interpreter and the compiler run."""

import threading
from collections.abc import Callable
from types import CodeType, FunctionType
from typing import Any


class Source:
    """A Python function that may be compiled. If `reorders_sums`, the compiler may add its terms in any order."""

    def __init__(self, function: Any, reorders_sums: bool) -> None:
        self.function, self.reorders_sums = function, reorders_sums


class Translation:
    """Copies kernels so that they see `translate(value)` for each of their globals, and the `added` ones.

    That is how a kernel's callees come to be interpreted or compiled along with it.
    """

    def __init__(self, translate: Callable[[Any], Any], **added: Any) -> None:
        self._translate, self._added = translate, added
        self._modules: dict[str, dict[str, Any]] = {}
        self._lock = threading.RLock()

    def copy(self, source: Source, code: CodeType) -> FunctionType:
        """Return the kernel's function with this code, and with the translated globals."""
        function = source.function
        with self._lock:
            if function.__module__ not in self._modules:
                # Entered before it is filled, since translating a kernel of the same module leads back here.
                names = self._modules[function.__module__] = function.__globals__ | self._added
                names.update({name: self._translate(value) for name, value in function.__globals__.items()})
        return FunctionType(code, self._modules[function.__module__], closure=function.__closure__)
