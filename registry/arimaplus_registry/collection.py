"""Garbage collection: remove the files that no version and no running job needs."""

import contextlib
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from .claims import AliasedError, retire
from .errors import ConflictError
from .folder import ModelFolder, tombstone_path
from .store import Entry
from .thinning import marker_path
from .transaction import LEASE_SECONDS


@dataclass(frozen=True)
class Collected:
    """What a collection removed from one model or, in a dry run, would remove."""

    name: str
    versions: list[int]
    files: list[str]
    bytes: int
    thinned: list[int] = field(default_factory=list)


def leases(folder: ModelFolder) -> tuple[list[Entry], list[Entry]]:
    """Return the leases of running jobs, and those that nobody has renewed in time."""
    entries = folder.files("runs")
    live = [entry for entry in entries if time.time() - entry.modified < LEASE_SECONDS]
    return live, [entry for entry in entries if entry not in live]


def collect(folder: ModelFolder, keep_last: int | None, keep_whole: int | None, dry_run: bool) -> Collected:
    """Delete all but the newest `keep_last` versions, thin all but `keep_whole`, and remove whatever is unreferenced.

    The order of the listings (files, versions, leases, versions) makes this safe beside writers. A job takes its
    lease before it writes, and commits before releasing it. So each listed file has a listed lease or manifest.
    """
    store, thin = folder.store, folder.thinned()
    retired = _retire_older(folder, keep_last, tombstone_path, (), dry_run)
    thinned = _retire_older(folder, keep_whole, marker_path, {*thin, *retired}, dry_run)
    files = folder.files("data")
    versions, highest = folder.numbers()
    live, expired = leases(folder)
    running: set[str] = set()
    pinned: set[int] = set()
    for entry in live:
        running.add(entry.path.removeprefix("runs/").removesuffix(".json"))
        # A damaged lease belongs to a writer that is being refused, on a store without conditional writes.
        pinned.update((folder.document(entry.path, skip_damaged=True) or {}).get("pinned", ()))
    # A version that appeared meanwhile counts even if it is deleted already: a job may have pinned it since.
    kept = {*versions, *range(highest + 1, folder.numbers()[1] + 1)} - set(retired) | pinned
    thin = (thin | set(thinned)) - pinned
    needed = {file.path for version in kept for file in folder.manifest(version).contents.files(version in thin)}
    garbage = expired + [
        entry for entry in files if entry.path not in needed and entry.path.split("/")[1] not in running
    ]
    if not dry_run:
        for entry in garbage:
            store.remove(entry.path)
        for run in {entry.path.split("/")[1] for entry in garbage} - running:
            store.prune(f"data/{run}")
    name = store.location.rpartition("/")[2]
    urls = [store.url(entry.path) for entry in garbage]
    return Collected(name, retired, urls, sum(entry.size for entry in garbage), thinned)


def _retire_older(
    folder: ModelFolder, keep: int | None, marker: Callable[[int], str], done: Collection[int], dry_run: bool
) -> list[int]:
    """Mark all but the newest `keep` versions and return them, except any that has an alias or is getting one."""
    if keep is None:
        return []
    spared, marked = {*folder.aliases().values(), *done}, []
    for version in (each for each in folder.numbers()[0][:-keep] if each not in spared):
        with contextlib.suppress(AliasedError, ConflictError):
            if not dry_run:
                retire(folder, version, marker(version))
            marked.append(version)
    return marked
