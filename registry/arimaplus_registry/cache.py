"""A thread-safe, least-recently-used cache that is bounded in bytes."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

from .forks import ProcessLock


class ByteCache:
    """Keeps values until their stated sizes exceed `capacity`."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.size = 0
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = ProcessLock()

    def __reduce__(self) -> tuple[type["ByteCache"], tuple[int]]:
        return ByteCache, (self.capacity,)

    def get(self, key: Hashable) -> Any:
        """Return the value under `key`, or None."""
        with self._lock:
            entry = self._entries.get(key)
            if entry is None:
                return None
            self._entries.move_to_end(key)
            return entry[0]

    def discard(self, key: Hashable) -> None:
        """Forget `key`."""
        with self._lock:
            self.size -= self._entries.pop(key, (None, 0))[1]

    def put(self, key: Hashable, value: Any, size: int) -> None:
        """Keep `value`, unless it alone is larger than the cache."""
        if size > self.capacity:
            return
        with self._lock:
            self.size += size - self._entries.pop(key, (None, 0))[1]
            self._entries[key] = (value, size)
            while self.size > self.capacity:
                self.size -= self._entries.popitem(last=False)[1][1]
