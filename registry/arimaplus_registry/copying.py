"""Publish a version's files again, as a new version in any store."""

import dataclasses
from collections.abc import Mapping

from .manifest import File
from .snapshot import Snapshot
from .store import Store
from .transaction import Transaction


def copy_version(source: Snapshot, store: Store, origin: str, tags: Mapping[str, str], single_writer: bool) -> Snapshot:
    """Copy and check each file, and commit them under the next free number."""
    with Transaction(store, single_writer, tags) as transaction:

        def moved(file: File) -> File:
            path = f"data/{transaction.run}/{file.path.rpartition('/')[2]}"
            store.replace(path, source.read_file(file))
            return dataclasses.replace(file, path=path)

        shards = [
            dataclasses.replace(
                shard, index=moved(shard.index), tables={name: moved(file) for name, file in shard.tables.items()}
            )
            for shard in source.contents.shards
        ]
        attachments = {name: moved(file) for name, file in source.contents.attachments.items()}
        return transaction.commit(dataclasses.replace(source.contents, shards=shards, attachments=attachments), origin)
