"""A lock and a cached property that still work in a child which was forked while another thread was using them."""

import os
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class ProcessLock:
    """A lock of which each process has its own. In a child, nobody would ever release the parent's."""

    def __init__(self) -> None:
        self._locks: dict[int, threading.Lock] = {}

    def __enter__(self) -> None:
        (self._locks.get(os.getpid()) or self._locks.setdefault(os.getpid(), threading.Lock())).acquire()

    def __exit__(self, *_: object) -> None:
        self._locks[os.getpid()].release()


class cached_property(Generic[T]):
    """As in Python 3.12, without a lock: two threads may both compute the value, and both get the first one."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        return instance.__dict__.setdefault(self._compute.__name__, self._compute(instance))
