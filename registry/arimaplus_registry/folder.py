"""One model's folder: which versions and aliases it has."""

import re
from typing import Any

from . import documents
from .cache import ByteCache
from .errors import CorruptModelError, NotFoundError
from .manifest import Manifest
from .snapshot import Snapshot
from .store import SCRATCH_SUFFIX, Entry, Store
from .uri import ModelUri

_VERSION_FILE = re.compile(r"([0-9]{8,})\.(json|deleted|thinned)")
RUN = re.compile(r"[0-9]{8}T[0-9]{6}-[0-9a-f]{12}")
CLAIM = re.compile(r"([0-9]{8,})\.(alias|delete)\.[0-9a-f]{32}")
_SCRATCH = rf"\.[0-9a-f]{{32}}{re.escape(SCRATCH_SUFFIX)}"
# What each of a model's folders holds, in the order in which a deletion empties them.
PARTS = {
    "aliases": rf"[^/]+\.json|{_SCRATCH}",
    "tags": rf"[0-9]{{8,}}/([0-9a-f]{{32}}\.json|{_SCRATCH})",
    "data": rf"{RUN.pattern}/.+",
    "runs": rf"{RUN.pattern}\.json|{_SCRATCH}",
    "claims": rf"{CLAIM.pattern}|{_SCRATCH}",
    "versions": rf"{_VERSION_FILE.pattern}|{_SCRATCH}",
}


def manifest_path(version: int) -> str:
    """Return where a version's manifest lives."""
    return f"versions/{version:08d}.json"


def tombstone_path(version: int) -> str:
    """Return the marker of a deleted version. Its manifest stays, so that the number is never used again."""
    return f"versions/{version:08d}.deleted"


def alias_path(alias: str) -> str:
    """Return where an alias lives."""
    return f"aliases/{alias}.json"


class ModelFolder:
    """Reads the small files that say what a model currently consists of."""

    def __init__(self, store: Store) -> None:
        store.check_can_hold_models()
        self.store = store

    def numbers(self) -> tuple[list[int], int]:
        """Return the versions that exist, ascending, and the highest number ever taken, from one listing."""
        found = self._version_files()
        committed = {number for number, kind in found if kind == "json"}  # a marker may outlast a deleted model
        deleted = {number for number, kind in found if kind == "deleted"}
        return sorted(committed - deleted), max((number for number, _ in found), default=0)

    def thinned(self) -> set[int]:
        """Return the versions that have kept only their forecasts."""
        return {number for number, kind in self._version_files() if kind == "thinned"}

    def _version_files(self) -> list[tuple[int, str]]:
        matches = filter(None, map(_VERSION_FILE.fullmatch, self.store.children("versions")))
        return [(int(match[1]), match[2]) for match in matches]

    def versions(self) -> list[int]:
        """Return the versions that exist, ascending; a model has at least one."""
        versions = self.numbers()[0]
        if not versions:
            raise NotFoundError(f"There is no model at {self.store.location}. Check the address, or train one there.")
        return versions

    def files(self, part: str) -> list[Entry]:
        """Return the registry's own files in one of `PARTS`. A user's files may lie among them, and are left alone."""
        return [entry for entry in self.store.files(part) if re.fullmatch(f"{part}/({PARTS[part]})", entry.path)]

    def alias_names(self) -> list[str]:
        """Return the aliases, without reading them."""
        return [name.removesuffix(".json") for name in self.store.children("aliases") if name.endswith(".json")]

    def aliases(self, skip_damaged: bool = False) -> dict[str, int]:
        """Return each alias with its version."""
        bodies = {name: self.document(alias_path(name), skip_damaged) for name in self.alias_names()}
        return {name: body["version"] for name, body in bodies.items() if body}

    def resolve(self, selector: int | str | None) -> int:
        """Return the version that a number, an alias or nothing (the newest) stands for."""
        if isinstance(selector, str):
            body = self.document(alias_path(selector))
            if body is None:
                self.versions()
                known = ", ".join(self.alias_names()) or "none"
                raise NotFoundError(f"{self.store.location} has no alias {selector!r}. Its aliases: {known}.")
            selector = int(body["version"])
        versions = self.versions()
        if selector is not None and selector not in versions:
            newest = ", ".join(map(str, versions[-10:]))
            raise NotFoundError(f"{self.store.location} has no version {selector}. Its newest versions: {newest}.")
        return versions[-1] if selector is None else selector

    def manifest(self, version: int) -> Manifest:
        """Read a version's manifest, even if the version was deleted."""
        path = manifest_path(version)
        try:
            manifest = Manifest.decode(self.store.read(path), self.store.url(path))
        except FileNotFoundError:
            raise NotFoundError(f"{self.store.url(path)} is gone: the model was deleted. Train it again.") from None
        if manifest.version != version:
            raise documents.damaged(self.store.url(path), f"describes version {manifest.version}")
        return manifest

    def tags(self, manifest: Manifest) -> dict[str, str]:
        """Return a version's tags: those that it was committed with, and every change since."""
        entries = self.store.files(f"tags/{manifest.version:08d}")
        bodies = (self.document(entry.path) for entry in entries if entry.path.endswith(".json"))
        changes = {body["key"]: body["value"] for body in bodies if body}
        return {key: value for key, value in sorted((manifest.tags | changes).items()) if value is not None}

    def snapshot(self, selector: int | str | None = None, cache: ByteCache | None = None) -> Snapshot:
        """Open the selected version for reading."""
        return Snapshot(self.store, self.manifest(self.resolve(selector)), cache)

    def document(self, path: str, skip_damaged: bool = False) -> dict[str, Any] | None:
        """Read a small checked file, or None if it is absent."""
        try:
            return documents.decode(self.store.read(path), self.store.url(path))
        except FileNotFoundError:
            return None
        except CorruptModelError:
            if skip_damaged:
                return None
            raise


def open_snapshot(uri: ModelUri) -> Snapshot:
    """Open the version that an address selects."""
    return ModelFolder(Store(uri.location)).snapshot(uri.selector)
