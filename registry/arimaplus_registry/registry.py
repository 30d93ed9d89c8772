"""`Registry`: manage the models under one root."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any

from . import documents
from .claims import EVERY_VERSION, claimed, point_alias, retire
from .collection import Collected, collect, leases
from .copying import copy_version
from .errors import ConflictError, CorruptModelError, NotFoundError, RegistryError
from .folder import PARTS, RUN, ModelFolder, alias_path, tombstone_path
from .manifest import File, Manifest, check_tags
from .store import Store
from .transaction import Transaction
from .uri import ModelUri, check_alias, is_name, normalise_location, split_reference

_ALIAS_HISTORY_LENGTH = 20
Record = dict[str, Any]
Records = list[Record]
Collections = list[Collected]
Names = list[str]


class Registry:
    """The models under a folder, or an s3:// or gs:// prefix.

    A `reference` is a model's name, optionally with `@version` or `@alias`; without, it means the newest version.
    """

    def __init__(self, root: str | os.PathLike[str] | Store, single_writer: bool = False) -> None:
        self._store = root if isinstance(root, Store) else Store(normalise_location(root))
        self._store.check_can_hold_models()
        self.root = self._store.location
        self._single_writer = single_writer

    def __repr__(self) -> str:
        return f"Registry({self.root!r})"

    def list(self) -> Records:
        """Return each model's name, newest version, number of versions and aliases."""
        models = []
        for name in self._names():
            folder = self._folder(name)[0]
            if versions := folder.numbers()[0]:
                aliases = folder.aliases(skip_damaged=True)
                models.append({"name": name, "version": versions[-1], "versions": len(versions), "aliases": aliases})
        return models

    def versions(self, name: str) -> Records:
        """Return each version's number, time, origin, size, aliases, tags and whether it is thinned, oldest first."""
        folder = self._folder(name)[0]
        aliases, thinned = folder.aliases(skip_damaged=True), folder.thinned()
        return [self._record(folder, folder.manifest(version), aliases, thinned) for version in folder.versions()]

    def describe(self, reference: str) -> Record:
        """Return one version's facts and everything that its writer recorded: options, counts, input and timings."""
        folder, selector = self._folder(reference)
        manifest = folder.manifest(folder.resolve(selector))
        where = {"name": split_reference(reference)[0], "uri": folder.store.location}
        record = self._record(folder, manifest, folder.aliases(skip_damaged=True), folder.thinned())
        return where | record | manifest.contents.metadata

    def tag(self, reference: str, tags: Mapping[str, str | None]) -> dict[str, str]:
        """Set tags on a version, or remove those whose value is None. Returns all its tags."""
        check_tags({key: "" if value is None else value for key, value in tags.items()})
        folder, selector = self._folder(reference)
        version = folder.resolve(selector)
        for key, value in tags.items():  # a file each, so that two people's tags cannot overwrite one another
            path = f"tags/{version:08d}/{hashlib.sha256(key.encode(errors='replace')).hexdigest()[:32]}.json"
            folder.store.replace(path, documents.encode({"key": key, "value": value}))
        return folder.tags(folder.manifest(version))

    def set_alias(self, reference: str, alias: str) -> int:
        """Point an alias such as `production` at a version, and return its number."""
        folder, selector = self._folder(reference)
        version, before = folder.resolve(selector), folder.document(alias_path(check_alias(alias)), skip_damaged=True)
        if before is None or before["version"] != version:
            previous = [*before["previous"], before["version"]][-_ALIAS_HISTORY_LENGTH:] if before else []
            point_alias(folder, alias, version, previous)
        return version

    def remove_alias(self, name: str, alias: str) -> None:
        """Remove an alias; its version stays."""
        folder = self._folder(name)[0]
        if check_alias(alias) not in folder.alias_names():
            raise NotFoundError(f"{folder.store.location} has no alias {alias!r}, so nothing was removed.")
        folder.store.remove(alias_path(alias))

    def rollback(self, reference: str, to: int | None = None) -> int:
        """Go back to version `to`, by default the one before, and return the version that readers now get.

        For `name@alias` the alias moves back. For a plain name, the old version is published again as the newest,
        sharing its files, so nothing is lost and repeating it goes further back.
        """
        folder, selector = self._folder(reference)
        versions = folder.versions()
        if isinstance(selector, str):
            state = folder.document(alias_path(selector))
            if state is None:
                folder.resolve(selector)  # raises, with the aliases that there are
            if to is not None or state is None:
                return self.set_alias(f"{split_reference(reference)[0]}@{to}", selector)
            previous = [version for version in state["previous"] if version in versions]
            if not previous:
                raise RegistryError(f"The alias {selector!r} has no earlier version to return to. Name one with to.")
            point_alias(folder, selector, previous[-1], previous[:-1])
            return previous[-1]
        if (target := selector if to is None else to) is None:
            origin = folder.manifest(versions[-1]).origin
            current = int(origin.rpartition(" ")[2]) if origin.startswith("rollback to version") else versions[-1]
            target = max((version for version in versions if version < current), default=None)
        if target is None:
            raise RegistryError(f"{folder.store.location} has no earlier version to roll back to.")
        with Transaction(folder.store, self._single_writer) as transaction:
            old = transaction.build_on(target)
            return transaction.commit(old.contents, f"rollback to version {old.manifest.version}").manifest.version

    def copy(self, reference: str, destination: str | os.PathLike[str]) -> int:
        """Copy a version, with its tags, to a model URI in any registry; return the number that it gets there."""
        folder, selector = self._folder(reference)
        source, address = folder.snapshot(selector), ModelUri.parse(destination)
        if address.selector is not None:
            raise RegistryError(f"A copy gets the next free version. Give {address.location} as the destination.")
        origin, tags = f"copy of {folder.store.location}@{source.manifest.version}", folder.tags(source.manifest)
        return copy_version(source, Store(address.location), origin, tags, self._single_writer).manifest.version

    def delete(self, reference: str) -> None:
        """Delete `name@version`, whose files `gc` then frees; or, for a plain name, the whole model at once."""
        folder, selector = self._folder(reference)
        if selector is None:
            _delete_model(folder)
            return
        version, thinned = folder.resolve(selector), folder.thinned()
        newest_left = max((other for other in folder.versions() if other != version), default=0)
        if version > newest_left and version not in thinned and newest_left in thinned:
            raise RegistryError(
                f"Version {version} was kept, since the one before it was thinned and has no rows to go on from. "
                "Correct its rows with an update, train a new version first, or delete the whole model."
            )
        retire(folder, version, tombstone_path(version))

    def verify(self, reference: str) -> int:
        """Check every file of a version, or of all versions for a plain name, and return how many there are.

        Raises `CorruptModelError`, naming each damaged file.
        """
        folder, selector = self._folder(reference)
        checked: set[File] = set()
        faults, thinned = [], folder.thinned()
        for entry in folder.files("aliases") + folder.files("tags") if selector is None else ():
            if entry.path.endswith(".json"):
                try:
                    folder.document(entry.path)
                except CorruptModelError as error:
                    faults.append(str(error))
        for version in folder.versions() if selector is None else [folder.resolve(selector)]:
            try:
                snapshot = folder.snapshot(version)
            except CorruptModelError as error:
                faults.append(str(error))
                continue
            for file in sorted(set(snapshot.contents.files(version in thinned)) - checked, key=lambda file: file.path):
                checked.add(file)
                try:
                    snapshot.read_file(file)
                except CorruptModelError as error:
                    faults.append(str(error))
        if faults:
            raise CorruptModelError("\n".join(faults))
        return len(checked)

    def gc(
        self,
        name: str | None = None,
        keep_last: int | None = None,
        dry_run: bool = False,
        keep_whole: int | None = None,
    ) -> Collections:
        """Remove the files of one model, or of all, that no version and no running job needs.

        With `keep_last`, older versions that have no alias are deleted first. With `keep_whole`, all but so many
        newest ones and those with an alias are thinned to their forecasts, which is what `track` needs.
        """
        for option, keep in (("keep_last", keep_last), ("keep_whole", keep_whole)):
            if keep is not None and (not isinstance(keep, int) or keep < 1):
                raise RegistryError(f"{option}={keep!r} would keep nothing. Keep 1 or more, or delete the model.")
        if name and split_reference(name)[1] is not None:
            raise RegistryError(f"gc works on whole models. Give the name without @, or delete {name} first.")
        folders = [self._folder(each)[0] for each in ([name] if name else self._names())]
        ours = [
            folder
            for folder in folders
            if folder.numbers()[1] or any(map(RUN.fullmatch, folder.store.children("data")))
        ]
        if name and not ours:
            folders[0].versions()
        return [collect(folder, keep_last, keep_whole, dry_run) for folder in ours]

    def _names(self) -> Names:
        return [name for name in self._store.children() if is_name(name)]

    def _folder(self, reference: str) -> tuple[ModelFolder, int | str | None]:
        name, selector = split_reference(reference)
        return ModelFolder(self._store.child(name)), selector

    def _record(self, folder: ModelFolder, manifest: Manifest, aliases: dict[str, int], thinned: set[int]) -> Record:
        return {
            "version": manifest.version,
            "created_at": manifest.created_at,
            "origin": manifest.origin,
            "bytes": sum(file.size for file in manifest.contents.files(manifest.version in thinned)),
            "aliases": [alias for alias, version in aliases.items() if version == manifest.version],
            "tags": folder.tags(manifest),
            "thinned": manifest.version in thinned,
        }


def _delete_model(folder: ModelFolder) -> None:
    store = folder.store
    versions, highest = folder.numbers()
    if not highest:
        folder.versions()  # raises: this is no model, so none of its files are ours to remove
    if leases(folder)[0]:
        raise RegistryError(
            f"A job is writing to {store.location}. Wait for it to end, or an hour if it was killed, and try again."
        )
    with claimed(folder, EVERY_VERSION, "delete"):
        for version in versions:  # readers see no model from here on, even if the rest is interrupted
            store.replace(tombstone_path(version), b"deleted\n")
        for entry in folder.files("aliases"):
            store.remove(entry.path)
    # As in `collect`: files are listed first, so any job that needs one shows up next, as a lease or a version.
    files = [entry for part in PARTS for entry in reversed(folder.files(part))]
    if leases(folder)[0] or folder.numbers()[0]:
        raise ConflictError(
            f"A job began to write to {store.location} meanwhile. The earlier versions are deleted, and gc frees "
            "their files. To delete what the job adds too, try again when it has ended."
        )
    for entry in files:
        store.remove(entry.path)
    store.prune("")
