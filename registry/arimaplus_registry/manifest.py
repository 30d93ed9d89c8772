"""The manifest: everything that makes up one version of a model."""

import base64
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import pyarrow as pa

from . import documents
from .errors import RegistryError
from .thinning import BULKY_TABLES

_LONGEST_TAG = 1000


def check_tags(tags: Mapping[str, str]) -> dict[str, str]:
    """Return tags as a dict, or refuse anything but short text."""
    pairs = tags.items() if isinstance(tags, Mapping) else [(None, None)]
    if not all(
        key and isinstance(key, str) and isinstance(value, str) and len(key + value) <= _LONGEST_TAG
        for key, value in pairs
    ):
        raise RegistryError(f"Tags map names to text of at most {_LONGEST_TAG} characters, as in {{'team': 'retail'}}.")
    return dict(tags)


@dataclass(frozen=True)
class File:
    """A stored file, relative to the model's folder."""

    path: str
    size: int
    crc32: int


@dataclass(frozen=True)
class Shard:
    """The rows of one bucket of one part: a file for each table, all with the same keys, and their index."""

    part: str
    bucket: int
    rows: int
    index: File
    tables: dict[str, File]
    summary: dict[str, Any] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        """Return the fields as plain values. Unlike `asdict`, this does not copy the summary, which takes long."""
        return vars(self) | {"index": vars(self.index), "tables": {name: vars(f) for name, f in self.tables.items()}}


@dataclass(frozen=True)
class Contents:
    """What a writer supplies for a version. `metadata` and the shards' summaries are opaque to the registry."""

    buckets: int
    schemas: dict[str, pa.Schema]
    shards: list[Shard]
    attachments: dict[str, File]
    metadata: dict[str, Any]

    def files(self, thinned: bool = False) -> Iterator[File]:
        """Yield every file that the version needs, whole or once it is `thinned`."""
        yield from self.attachments.values()
        for shard in self.shards:
            yield shard.index
            yield from (file for name, file in shard.tables.items() if not (thinned and name in BULKY_TABLES))


@dataclass(frozen=True)
class Manifest:
    """A committed version."""

    version: int
    run: str
    created_at: str
    origin: str
    contents: Contents
    tags: dict[str, str] = field(default_factory=dict)

    def encode(self) -> bytes:
        """Return the content of the manifest's file."""
        contents = self.contents
        return documents.encode(
            {
                "version": self.version,
                "run": self.run,
                "created_at": self.created_at,
                "origin": self.origin,
                "tags": self.tags,
                "buckets": contents.buckets,
                "metadata": contents.metadata,
                "schemas": {name: base64.b64encode(s.serialize()).decode() for name, s in contents.schemas.items()},
                "attachments": {name: asdict(file) for name, file in contents.attachments.items()},
                "shards": [shard.to_json() for shard in contents.shards],
            }
        )

    @classmethod
    def decode(cls, content: bytes, url: str) -> "Manifest":
        """Read a manifest's file; errors name `url`."""
        body = documents.decode(content, url)

        def file(entry: dict[str, Any]) -> File:
            if not entry["path"].startswith("data/") or ".." in entry["path"].split("/"):
                raise documents.damaged(url, "points outside its model's folder")
            return File(entry["path"], entry["size"], entry["crc32"])

        def shard(entry: dict[str, Any]) -> Shard:
            tables = {name: file(table) for name, table in entry["tables"].items()}
            return Shard(entry["part"], entry["bucket"], entry["rows"], file(entry["index"]), tables, entry["summary"])

        contents = Contents(
            buckets=body["buckets"],
            schemas={
                name: pa.ipc.read_schema(pa.py_buffer(base64.b64decode(s))) for name, s in body["schemas"].items()
            },
            shards=[shard(entry) for entry in body["shards"]],
            attachments={name: file(entry) for name, entry in body["attachments"].items()},
            metadata=body["metadata"],
        )
        return cls(body["version"], body["run"], body["created_at"], body["origin"], contents, body["tags"])
