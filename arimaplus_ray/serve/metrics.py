"""One replica's counters, in Prometheus' text format."""

import bisect
import itertools
import os
from collections import Counter

from arimaplus_registry.cache import ByteCache

_BUCKETS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0)


class Metrics:
    """Request counts and latencies. Labels are routes and statuses only, so clients cannot add label values."""

    def __init__(self) -> None:
        self._requests: Counter[tuple[str, int]] = Counter()
        self._durations = [0] * (len(_BUCKETS) + 1)
        self._seconds = 0.0

    def record(self, route: str, status: int, seconds: float) -> None:
        """Count one finished request."""
        self._requests[route, status] += 1
        self._durations[bisect.bisect_left(_BUCKETS, seconds)] += 1
        self._seconds += seconds

    def text(self, cache: ByteCache, in_flight: int) -> str:
        """Return the metrics in Prometheus' text format."""
        own = f'replica="{os.getpid()}"'
        lines = ["# TYPE arimaplus_requests_total counter"]
        lines += [
            f'arimaplus_requests_total{{{own},route="{route}",status="{status}"}} {n}'
            for (route, status), n in self._requests.items()
        ]
        lines.append("# TYPE arimaplus_request_seconds histogram")
        for limit, count in zip((*_BUCKETS, "+Inf"), itertools.accumulate(self._durations), strict=True):
            lines.append(f'arimaplus_request_seconds_bucket{{{own},le="{limit}"}} {count}')
        lines += [
            f"arimaplus_request_seconds_sum{{{own}}} {self._seconds}",
            f"arimaplus_request_seconds_count{{{own}}} {sum(self._durations)}",
        ]
        for name, value in (
            ("cache_bytes", cache.size),
            ("cache_capacity_bytes", cache.capacity),
            ("requests_in_flight", in_flight),
        ):
            lines += [f"# TYPE arimaplus_{name} gauge", f"arimaplus_{name}{{{own}}} {value}"]
        return "\n".join(lines) + "\n"
