"""Spread work over this process's cores, in order and within bounded memory."""

import contextlib
import itertools
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

from .limits import usable_cpus

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_idle_pools: dict[tuple[int, int], ThreadPoolExecutor] = {}  # by (process id, size): threads do not survive a fork


def own_cpus() -> int:
    """Return the usable cores; in a Ray task or actor, no more than Ray has set aside for it."""
    ray = sys.modules.get("ray")
    if ray and ray.is_initialized():
        with contextlib.suppress(Exception):  # raises on a driver, with no specific exception type
            return max(min(int(ray.get_runtime_context().get_assigned_resources().get("CPU", 1)), usable_cpus()), 1)
    return usable_cpus()


def map_on_cores(function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """Like `map`, on a thread for each core."""
    return map_on_threads(function, items, own_cpus)


def map_on_threads(
    function: Callable[[Item], Outcome], items: Iterable[Item], threads: Callable[[], int]
) -> Iterator[Outcome]:
    """Like `map`, on `threads()` threads. Results keep their order, and at most 3 items a thread are queued.

    With a single item, no thread is started and `threads` is not called.
    """
    remaining = iter(items)
    first = list(itertools.islice(remaining, 2))
    if len(first) < 2 or (count := threads()) == 1:
        yield from map(function, itertools.chain(first, remaining))
        return
    running: deque[Future[Outcome]] = deque()
    with _borrowed_pool(count) as pool:
        try:
            for item in itertools.chain(first, remaining):
                running.append(pool.submit(function, item))
                if len(running) > 3 * count:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            wait([future for future in running if not future.cancel()])


@contextlib.contextmanager
def _borrowed_pool(count: int) -> Iterator[ThreadPoolExecutor]:
    """Lend a thread pool, and keep it for the next call: each new thread would allocate a heap of its own."""
    pool = _idle_pools.pop((os.getpid(), count), None) or ThreadPoolExecutor(count, "arimaplus")
    try:
        yield pool
    finally:
        _idle_pools[os.getpid(), count] = pool
