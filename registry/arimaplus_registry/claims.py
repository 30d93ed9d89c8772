"""Prevent a race between setting an alias and deleting or thinning its version.

Each side writes a claim file, checks for the other's claim, and only then for its result. So one sees the other.
"""

import contextlib
import uuid
from collections.abc import Iterator

from . import documents
from .errors import ConflictError, RegistryError, StoreError
from .folder import CLAIM, ModelFolder, alias_path
from .thinning import refuse_thinned

CLAIM_SECONDS = 600.0
EVERY_VERSION = 0


class AliasedError(RegistryError):
    """The version has an alias, so it stays."""


def point_alias(folder: ModelFolder, alias: str, version: int, previous: list[int]) -> None:
    """Write an alias, unless its version is deleted or about to be."""
    with claimed(folder, version, "alias"):
        folder.resolve(version)
        refuse_thinned(folder.store, version)
        folder.store.replace(alias_path(alias), documents.encode({"version": version, "previous": previous}))


def retire(folder: ModelFolder, version: int, marker: str) -> None:
    """Write the `marker` that deletes or thins a version, unless it has an alias or is about to get one."""
    with claimed(folder, version, "delete"):
        for alias in (alias for alias, target in folder.aliases().items() if target == version):
            raise AliasedError(
                f"Version {version} of {folder.store.location} is {alias!r}. Move or remove that alias first."
            )
        folder.store.replace(marker, marker.rpartition(".")[2].encode() + b"\n")


@contextlib.contextmanager
def claimed(folder: ModelFolder, version: int, purpose: str) -> Iterator[None]:
    """Claim a version for "alias" or "delete" during the block. Raise `ConflictError` if the other is claimed."""
    path = f"claims/{version:08d}.{purpose}.{uuid.uuid4().hex}"
    try:
        folder.store.replace(path, b"claimed\n")
        for other, their_purpose in _live_claims(folder):
            if their_purpose != purpose and (other == version or EVERY_VERSION in (other, version)):
                doing = "deleting" if their_purpose == "delete" else "pointing an alias at"
                what = "the model" if other == EVERY_VERSION else f"version {other} of"
                raise ConflictError(
                    f"Someone is {doing} {what} {folder.store.location}, so nothing was changed. "
                    f"Try again; if that process was killed, after {CLAIM_SECONDS / 60:.0f} minutes."
                )
        yield
    finally:
        with contextlib.suppress(StoreError):  # it expires anyway
            folder.store.remove(path)


def _live_claims(folder: ModelFolder) -> Iterator[tuple[int, str]]:
    """Yield each claim's version and purpose, and remove expired ones. Age is measured from the newest claim."""
    entries = folder.files("claims")
    now = max((entry.modified for entry in entries), default=0.0)
    for entry in entries:
        if now - entry.modified > CLAIM_SECONDS:
            folder.store.remove(entry.path)
        elif match := CLAIM.fullmatch(entry.path.removeprefix("claims/")):
            yield int(match[1]), match[2]
