"""One replica's counters, for Prometheus."""

import functools
import os
from collections.abc import Callable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest

from arimaplus_registry.cache import ByteCache

_BUCKETS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0)


class Metrics:
    """Request counts and latencies. Labels are routes and statuses only, so clients cannot add label values."""

    def __init__(self, cache: ByteCache, in_flight: Callable[[], int]) -> None:
        self._registry, replica = CollectorRegistry(), os.getpid()
        ours: dict = {"namespace": "arimaplus", "registry": self._registry}
        requests = Counter("requests", "Requests answered.", ["replica", "route", "status"], **ours)
        self._requests = functools.cache(functools.partial(requests.labels, replica))
        self._seconds = Histogram("request_seconds", "Time to answer.", ["replica"], buckets=_BUCKETS, **ours).labels(
            replica
        )
        for name, about, value in (
            ("cache_bytes", "What the cache holds.", lambda: cache.size),
            ("cache_capacity_bytes", "What the cache may hold.", lambda: cache.capacity),
            ("requests_in_flight", "Requests being answered.", in_flight),
        ):
            Gauge(name, about, ["replica"], **ours).labels(replica).set_function(value)

    def record(self, route: str, status: int, seconds: float) -> None:
        """Count one finished request."""
        self._requests(route, status).inc()
        self._seconds.observe(seconds)

    def text(self) -> bytes:
        """Return the metrics in Prometheus' text format."""
        return generate_latest(self._registry)
