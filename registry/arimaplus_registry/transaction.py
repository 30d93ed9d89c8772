"""Add a version: take a lease, write files, then create one manifest if it is absent."""

import contextlib
import os
import threading
import time
import uuid
from collections.abc import Mapping
from datetime import UTC, datetime
from types import TracebackType

from . import documents
from .errors import ConflictError, RegistryError, StoreError
from .folder import ModelFolder, manifest_path
from .manifest import Contents, Manifest, check_tags
from .snapshot import Snapshot
from .store import Store
from .thinning import refuse_thinned

HEARTBEAT_SECONDS = 30.0
LEASE_SECONDS = 3600.0
SINGLE_WRITER_VARIABLE = "ARIMAPLUS_SINGLE_WRITER"


def new_run() -> str:
    """Return a name for the folder of one job's files."""
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{uuid.uuid4().hex[:12]}"


def new_manifest(number: int, run: str, origin: str, contents: Contents, tags: dict[str, str]) -> Manifest:
    """Return the manifest of a version that is made now."""
    return Manifest(number, run, datetime.now(UTC).isoformat(timespec="seconds"), origin, contents, tags)


def lease_path(run: str) -> str:
    """Return the path of a writer's lease, which keeps garbage collection away from its files."""
    return f"runs/{run}.json"


class Transaction:
    """A context in which one new version is written. Leaving it without `commit` publishes nothing."""

    def __init__(self, store: Store, single_writer: bool = False, tags: Mapping[str, str] | None = None) -> None:
        self._tags = check_tags(tags or {})
        self.store = store
        self.run = new_run()
        self._folder = ModelFolder(store)
        self._single_writer = single_writer or os.environ.get(SINGLE_WRITER_VARIABLE, "").lower() in ("1", "true")
        self._pinned: list[int] = []
        self._renewed = time.time()
        self._lapsed = False
        self._may_be_published = self._keeps_files = False
        self._lease_lock = threading.Lock()
        self._finished = threading.Event()
        self._heartbeat = threading.Thread(target=self._keep_lease, name="arimaplus-lease", daemon=True)

    def __enter__(self) -> "Transaction":
        self._renew()
        self._heartbeat.start()
        try:
            self._check_conditional_writes()
            self._check_overwriting()
        except BaseException:
            self._release()
            raise
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._release()

    def build_on(self, selector: int | str | None) -> Snapshot:
        """Open a version whose files the new one may reuse, and shield them from collection meanwhile."""
        version = self._folder.resolve(selector)
        self._pinned.append(version)
        self._renew()
        # Resolved again after pinning: either a collector sees the pin, or this sees the deletion or thinning.
        refuse_thinned(self.store, version)
        return self._folder.snapshot(version)

    def keep_files(self) -> None:
        """Leave what was written, even without a commit, until a collection removes it."""
        self._keeps_files = True

    def commit(self, contents: Contents, origin: str, after: int | None = None) -> Snapshot:
        """Publish `contents` under the next free number.

        With `after`, raise `ConflictError` unless that is still the newest version.
        """
        self._check_files(contents)
        number = 0
        while True:
            versions, highest = self._folder.numbers()
            if after is not None and versions[-1:] != [after]:
                raise ConflictError(
                    f"Version {after} of {self.store.location} is no longer the newest, so nothing was published. "
                    "Run again to build on the newest."
                )
            number = max(highest, number) + 1
            manifest = new_manifest(number, self.run, origin, contents, self._tags)
            self._may_be_published = True
            try:
                if self.store.create(manifest_path(number), manifest.encode()):
                    return Snapshot(self.store, manifest)
            except StoreError as error:
                raise StoreError(
                    f"{error} Version {number} may or may not have been published: list the versions to see."
                ) from error
            self._may_be_published = False

    def _check_conditional_writes(self) -> None:
        """Raise if the store lets the lease be created twice, since one commit could then overwrite another."""
        if not self._single_writer and self.store.create(lease_path(self.run), b"probe"):
            raise RegistryError(
                f"The store at {self.store.location} ignores conditional writes, so two writers could overwrite each "
                "other's version. If only one job writes at a time, declare it with single_writer=True, "
                f"--single-writer or {SINGLE_WRITER_VARIABLE}=1."
            )

    def _check_overwriting(self) -> None:
        """Raise now, and not after the training, if the store will not let the lease be renewed."""
        try:
            self._renew()
        except StoreError as error:
            raise StoreError(
                f"{error} A new file could be written but not replaced. If the bucket has a retention policy, keep "
                "models in one without."
            ) from error

    def _check_files(self, contents: Contents) -> None:
        self._renew()
        if self._lapsed:
            raise RegistryError(
                f"This job was out of touch with {self.store.location} for so long that its files may have been "
                "collected, so nothing was published. Run it again."
            )
        folders = {file.path.rpartition("/")[0] for file in contents.files()}
        sizes = {entry.path: entry.size for folder in folders for entry in self.store.files(folder)}
        for file in contents.files():
            if sizes.get(file.path) != file.size:
                raise RegistryError(
                    f"{self.store.url(file.path)} is missing or incomplete, so nothing was published. "
                    "Every worker must write to the same store: use s3:// or a folder that all nodes mount."
                )

    def _renew(self) -> None:
        with self._lease_lock:
            self.store.replace(lease_path(self.run), documents.encode({"run": self.run, "pinned": self._pinned}))
            # Half the lease is the margin for clocks that disagree.
            self._lapsed |= time.time() - self._renewed > LEASE_SECONDS / 2
            self._renewed = time.time()

    def _keep_lease(self) -> None:
        while not self._finished.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(StoreError):
                self._renew()

    def _release(self) -> None:
        """Tidy up as far as the store allows; garbage collection removes whatever stays."""
        self._finished.set()
        self._heartbeat.join()
        with contextlib.suppress(StoreError):
            if not (self._may_be_published or self._keeps_files):
                for entry in self.store.files(f"data/{self.run}"):
                    self.store.remove(entry.path)
                self.store.prune(f"data/{self.run}")
            self.store.remove(lease_path(self.run))
