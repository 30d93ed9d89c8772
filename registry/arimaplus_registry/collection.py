"""Garbage collection: remove the files that no version and no running job needs."""

import time
from dataclasses import dataclass

from .claims import AliasedError, delete_version
from .errors import ConflictError
from .folder import ModelFolder
from .store import Entry
from .transaction import LEASE_SECONDS


@dataclass(frozen=True)
class Collected:
    """What a collection removed from one model or, in a dry run, would remove."""

    name: str
    versions: list[int]
    files: list[str]
    bytes: int


def leases(folder: ModelFolder) -> tuple[list[Entry], list[Entry]]:
    """Return the leases of running jobs, and those that nobody has renewed in time."""
    entries = folder.files("runs")
    live = [entry for entry in entries if time.time() - entry.modified < LEASE_SECONDS]
    return live, [entry for entry in entries if entry not in live]


def collect(folder: ModelFolder, keep_last: int | None, dry_run: bool) -> Collected:
    """Delete all but the newest `keep_last` versions and those with an alias; then whatever is unreferenced.

    The order of the listings (files, versions, leases, versions) makes this safe beside writers. A job takes its
    lease before it writes, and commits before releasing it. So each listed file has a listed lease or manifest.
    """
    store, retired = folder.store, []
    if keep_last is not None:
        aliased = set(folder.aliases().values())
        retired = [version for version in folder.numbers()[0][:-keep_last] if version not in aliased]
        retired = [version for version in retired if dry_run or _try_delete_version(folder, version)]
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
    needed = {file.path for version in kept for file in folder.manifest(version).contents.files()}
    garbage = expired + [
        entry for entry in files if entry.path not in needed and entry.path.split("/")[1] not in running
    ]
    if not dry_run:
        for entry in garbage:
            store.remove(entry.path)
        for run in {entry.path.split("/")[1] for entry in garbage} - running:
            store.prune(f"data/{run}")
    name = store.location.rpartition("/")[2]
    return Collected(name, retired, [store.url(entry.path) for entry in garbage], sum(entry.size for entry in garbage))


def _try_delete_version(folder: ModelFolder, version: int) -> bool:
    """Delete a version and return True, unless someone has given it an alias meanwhile or is doing so."""
    try:
        delete_version(folder, version)
    except (AliasedError, ConflictError):
        return False
    return True
