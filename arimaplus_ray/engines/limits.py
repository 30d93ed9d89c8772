"""The cores and memory that this process may use: the machine's, or less inside a container."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def usable_cpus() -> int:
    """Return the number of cores that this process can use, given its affinity and cgroup CPU quota."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cpus, *_cpu_quotas(CGROUPS, MEMBERSHIP)])


def usable_memory() -> int:
    """Return the memory limit in bytes: the machine's total, or a cgroup's limit if that is lower."""
    return _memory_limit(CGROUPS, MEMBERSHIP)


@functools.cache  # reading the files would be a tenth of a small training
def _cpu_quotas(cgroups: Path, membership: Path) -> list[int]:
    quotas = (
        _read_ints(folder / "cpu.max") or _read_ints(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        for folder in _cgroup_folders(cgroups, membership, "cpu")
    )
    return [math.ceil(quota[0] / quota[1]) for quota in quotas if len(quota) == 2 and min(quota) > 0]


@functools.cache
def _memory_limit(cgroups: Path, membership: Path) -> int:
    folders = _cgroup_folders(cgroups, membership, "memory")
    files = (folder / name for folder in folders for name in ("memory.max", "memory.limit_in_bytes"))
    return min([psutil.virtual_memory().total, *(limit for file in files for limit in _read_ints(file))])


def _cgroup_folders(cgroups: Path, membership: Path, controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroup (v1 or v2) and its ancestors. Any of them may set a limit."""
    with contextlib.suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(group.lstrip("/"))
                yield from (cgroups / controllers / each for each in (own, *own.parents))


def _read_ints(*files: Path) -> list[int]:
    """Return the numbers in these files; none if one is absent, or says that there is no limit."""
    try:
        return [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
