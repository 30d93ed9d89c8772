"""Spread work over this process's cores, in order and within bounded memory."""

import itertools
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from .limits import usable_cpus

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def own_cpus() -> int:
    """Return the usable cores; in a Ray task or actor, no more than Ray has set aside for it."""
    ray = sys.modules.get("ray")
    if ray and ray.is_initialized() and (context := ray.get_runtime_context()).worker.mode == ray.WORKER_MODE:
        return max(min(int(context.get_assigned_resources().get("CPU", 1)), usable_cpus()), 1)
    return usable_cpus()


def map_on_cores(function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """Like `map`, on a thread for each core and a few items ahead. A single item starts no thread."""
    remaining = iter(items)
    first = list(itertools.islice(remaining, 2))
    if len(first) < 2 or (cpus := own_cpus()) == 1:
        yield from map(function, itertools.chain(first, remaining))
        return
    pool = ThreadPoolExecutor(cpus, "arimaplus")
    running: deque[Future[Outcome]] = deque()
    try:
        for item in itertools.chain(first, remaining):
            running.append(pool.submit(function, item))
            if len(running) > 2 * cpus:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
