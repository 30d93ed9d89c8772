"""Where workers write and read a model that has no URI: a temporary folder, for as long as one job takes."""

import contextlib
import tempfile
from collections.abc import Iterator

from arimaplus_registry.copying import copy_version
from arimaplus_registry.errors import RegistryError, StoreError
from arimaplus_registry.held import no_room
from arimaplus_registry.snapshot import Snapshot
from arimaplus_registry.store import Store
from arimaplus_registry.uri import normalise_location

from ...errors import ClusterError
from .entity import Entity


@contextlib.contextmanager
def workspace(name: str) -> Iterator[Store]:
    """Yield an empty store. The user never named it, so a fault in it is explained without its path."""
    with tempfile.TemporaryDirectory(prefix="arimaplus-", ignore_cleanup_errors=True) as folder:
        store = Store(f"{normalise_location(folder)}/{name}")
        try:
            yield store
        except (ClusterError, RegistryError) as error:
            if store.location not in str(error):
                raise
            if isinstance(error, StoreError):
                raise no_room(error.__cause__) from error
            raise ClusterError(
                "A model without a URI is kept on this machine, where the cluster's workers cannot reach it. Give it "
                "a URI that every node can, as in train(data, 's3://bucket/models/sales') or model.save(uri); or use "
                "engine='local'."
            ) from error


@contextlib.contextmanager
def within_reach(entity: Entity) -> Iterator[Snapshot]:
    """Yield a model's version in a store that other processes can open: its own, or a copy in a workspace."""
    if entity.uri:
        yield entity.snapshot
        return
    manifest = entity.snapshot.manifest
    with workspace(entity.name) as store:
        yield copy_version(entity.snapshot, store, manifest.origin, manifest.tags, single_writer=True)
