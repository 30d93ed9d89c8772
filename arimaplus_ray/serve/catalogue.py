"""Resolve model names to versions, with a cache. Models load on demand, and never on the event loop."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from typing import Any

from arimaplus_registry import Registry
from arimaplus_registry.cache import ByteCache
from arimaplus_registry.errors import CorruptModelError, NotFoundError, RegistryError, StoreError
from arimaplus_registry.folder import ModelFolder, manifest_path
from arimaplus_registry.store import Store
from arimaplus_registry.uri import split_reference

from ..model.stored.entity import Entity

FRESH_SECONDS = 1.0  # an older resolution is checked in the background
STALE_SECONDS = 3.0  # a still older one is checked first, if the store answers in time
_CHECK_TIMEOUT_SECONDS = 1.0
_CHECKSUM_LINE_BYTES = 64
_SHARD_BYTES = 4000  # roughly what a parsed manifest takes for each shard
_MODEL_BYTES = 50_000
_LISTED_VERSIONS = 100
_NOT_FOR_CLIENTS = ("input", "input_snapshots", "notes", "notable")


def list_models(store: Store, only: str | None) -> list[dict[str, Any]]:
    """List the registry's models, or `only` one. Then its sibling folders, which could be anything, are not read."""
    if only is None:
        return Registry(store).list()
    folder = ModelFolder(store.child(only))
    versions = folder.versions()
    return [
        {"name": only, "version": versions[-1], "versions": len(versions), "aliases": folder.aliases(skip_damaged=True)}
    ]


def recent_versions(store: Store, name: str) -> list[dict[str, Any]]:
    """Return the newest versions and those with an alias, oldest first, unless damaged. Each costs a read."""
    folder = ModelFolder(store.child(name))
    versions, aliases = folder.versions(), folder.aliases(skip_damaged=True)
    listed, thinned = [], folder.thinned()
    for version in (each for each in versions if each in versions[-_LISTED_VERSIONS:] or each in aliases.values()):
        with contextlib.suppress(CorruptModelError):
            own = sorted(alias for alias, target in aliases.items() if target == version)
            listed.append(
                {
                    "version": version,
                    "created_at": folder.manifest(version).created_at,
                    "aliases": own,
                    "thinned": version in thinned,
                }
            )
    return listed


def bare_manifest(entity: Entity) -> bytes:
    """Return a version's manifest without files, tags or paths: what a client needs to check calls and read rows."""
    metadata = {name: value for name, value in entity.metadata.items() if name not in _NOT_FOR_CLIENTS}
    contents = replace(
        entity.snapshot.contents, shards=[], attachments={}, metadata=metadata | {"cadence": entity.cadence}
    )
    return replace(entity.snapshot.manifest, origin="", tags={}, contents=contents).encode()


@dataclass
class _Resolved:
    entity: Entity
    stamp: bytes
    checked: float


class Catalogue:
    """Resolves references under one root. `offload` runs a blocking function elsewhere."""

    def __init__(self, store: Store, cache: ByteCache, offload: Callable[..., Awaitable[Any]]) -> None:
        self._store, self._cache, self._offload = store, cache, offload
        self._checks: dict[str, asyncio.Task[_Resolved]] = {}

    async def resolve(self, reference: str, again: bool = False) -> Entity:
        """Return the version to answer from. While the store is down, that is the last one known."""
        known: _Resolved | None = None if again else self._cache.get(reference)
        if known is None:
            return (await asyncio.shield(self._check(reference))).entity
        age = time.monotonic() - known.checked
        if age > FRESH_SECONDS:
            check = self._check(reference)
            if age > STALE_SECONDS:
                try:
                    return (await asyncio.wait_for(asyncio.shield(check), _CHECK_TIMEOUT_SECONDS)).entity
                except (StoreError, TimeoutError):
                    known.checked = time.monotonic()
        return known.entity

    def _check(self, reference: str) -> asyncio.Task[_Resolved]:
        """Return the task that looks a reference up, starting one unless it is running."""
        if reference not in self._checks:
            self._checks[reference] = task = asyncio.ensure_future(self._offload(self._look_up, reference))
            # Fetching the exception marks it as seen; whoever waits for the task still gets it.
            task.add_done_callback(lambda _: (self._checks.pop(reference), task.cancelled() or task.exception()))
        return self._checks[reference]

    def _open(self, folder: ModelFolder, version: int) -> Entity:
        return Entity(folder.snapshot(version, self._cache), fit_limits=None)

    def _look_up(self, reference: str) -> _Resolved:
        try:
            name, selector = split_reference(reference)
        except RegistryError as error:
            raise NotFoundError(str(error)) from None
        folder, known = ModelFolder(self._store.child(name)), self._cache.get(reference)
        try:
            version = folder.resolve(selector)
            # A model that was deleted and trained again has the same numbers, but other checksums.
            stamp = folder.store.read(manifest_path(version), 0, _CHECKSUM_LINE_BYTES)
            entity = known.entity if known and known.stamp == stamp else self._open(folder, version)
        except StoreError:
            if known:
                known.checked = time.monotonic()
            raise
        except (RegistryError, FileNotFoundError) as error:
            self._cache.discard(reference)
            raise error if isinstance(error, RegistryError) else NotFoundError(f"There is no model {name}.") from None
        resolved = _Resolved(entity, stamp, time.monotonic())
        self._cache.put(reference, resolved, _MODEL_BYTES + _SHARD_BYTES * len(entity.snapshot.contents.shards))
        return resolved
