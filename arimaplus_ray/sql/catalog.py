"""The tables that a script can name: the user's files and frames, and what its own statements create."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from arimaplus_registry.store import Store, open_filesystem
from arimaplus_registry.uri import normalise_location, split_location

from ..errors import SqlError, suggest
from ..ingest.files.pieces import explained
from .naming import spelled_as, without_project
from .tables import ScannedTable

UNKNOWN = pa.table({})  # placeholder during the dry run, for a table whose columns are not known until the script runs
_FILE_ENDINGS = (".csv", ".tsv", ".parquet", ".jsonl", ".xlsx", ".gz")


@dataclass(frozen=True)
class View:
    query: Any


def file_exists(location: str) -> bool:
    """Tell whether there is a file or a folder at a location."""
    folder, leaf = split_location(location)
    return leaf in Store(folder).children()


class Catalog:
    """Says what each name stands for. A table that the script makes hides one of the user's of the same name."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._initial, self._given = given, dict(given)
        self._script_tables: dict[str, pa.Table | View] = {}
        self._created: set[str] = set()  # locations
        self._scanned: dict[int, ScannedTable] = {}
        self._written: dict[str, pa.Table | None] = {}  # by location: an empty or UNKNOWN table, or None if dropped
        self.unread: set[str] = set()  # tables that no statement has read since they were last written

    def fresh(self) -> "Catalog":
        """Return the catalog as it was before any statement."""
        other = Catalog(self._initial)
        other._scanned = self._scanned
        return other

    def _key(self, name: str) -> str:
        return spelled_as(name, {**self._given, **self._script_tables}) or name

    def location(self, name: str) -> str | None:
        """Return the path that a name is or is mapped to, if any."""
        if (key := self._key(name)) in self._script_tables:
            return None
        content = self._given.get(key, name if "/" in name or name.endswith(_FILE_ENDINGS) else None)
        return normalise_location(content) if isinstance(content, str | os.PathLike) else None

    def exists(self, name: str) -> bool:
        """Tell whether a statement could read the table."""
        if (location := self.location(name)) is None:
            return self._key(name) in self._script_tables or self._key(name) in self._given
        return self._written[location] is not None if location in self._written else file_exists(location)

    def read(self, name: str) -> Any:
        """Return a view, or something that DuckDB can scan."""
        key, location = self._key(name), self.location(name)
        self.unread.discard(key)
        if key in self._script_tables:
            return self._script_tables[key]
        if location in self._written and (content := self._written[location]) is not None:
            return content
        if location or (key not in self._given and os.path.isfile(name)):
            return ScannedTable(location or name)
        if key not in self._given:
            hint = suggest(name, known) if (known := [*self._given, *self._script_tables]) else ""
            raise SqlError(
                f"There is no table {name!r}. Name its file with --table {name}=PATH, or in tables=. {hint}".strip()
            )
        if id(self._given[key]) not in self._scanned:
            self._scanned[id(self._given[key])] = ScannedTable(self._given[key])
        return self._scanned[id(self._given[key])]

    def shards(self, name: str) -> dict[str, Any]:
        """Return the tables of a wildcard such as `site.hits_*`, by suffix. It may be mapped to a glob."""
        if (location := self.location(name)) is not None:
            before, _, after = location.partition("*")
            with explained(location):
                filesystem, path = open_filesystem(location)
                paths = filesystem.glob(path) if location.count("*") == 1 else []
            suffixes = [found[path.index("*") : len(found) - len(after)] for found in sorted(paths)]
            return {suffix: ScannedTable(before + suffix + after) for suffix in suffixes}
        found: dict[str, str] = {}
        for key in filter(self.exists, sorted({*self._given, *self._script_tables} - {name})):
            spellings = ((key, name), (key, without_project(name)), (without_project(key), name))
            for suffix in {full[len(start) - 1 :] for full, start in spellings if full.startswith(start[:-1])}:
                if found.setdefault(suffix, key) != key:
                    raise SqlError(f"{name} matches tables of several projects. Write its project too.")
        return {suffix: self.read(key) for suffix, key in found.items()}

    def target(self, name: str) -> str | None:
        """Return the file that a statement may replace under this name, or None if the table is kept in memory."""
        location, key = self.location(name), self._key(name)
        if location and not self.exists(name):
            self._created.add(location)
        if location and key != name and location not in self._created:
            raise SqlError(
                f"{name} is not plainly the table that {location} holds, which was given as {key}. "
                f"To let it be changed, map its full name: --table {name}=FILE."
            )
        return location

    def keep(self, name: str, content: pa.Table | View, is_temporary: bool = False) -> None:
        """Keep a table or a view in memory until the script ends."""
        self._script_tables[name] = content
        if not is_temporary:
            self.unread.add(name)

    def change(self, name: str, content: pa.Table) -> None:
        """Replace the rows of an in-memory table. A user's frame is not modified."""
        self.keep(self._key(name), content)

    def is_own(self, name: str) -> bool:
        """Tell whether the script made a table of exactly this name."""
        return name in self._script_tables

    def wrote(self, location: str, rows: int, schema: pa.Schema) -> None:
        """Record that a file was replaced. If it has no rows, keep its schema, which a text file would not show."""
        self._written.pop(location, None)
        if not rows:
            self._written[location] = schema.empty_table()

    def dropped(self, name: str) -> None:
        """Forget a table."""
        key = self._key(name)
        self.unread.discard(key)
        if location := self.location(name):
            self._written[location] = None
        elif self._script_tables.pop(key, None) is None:
            del self._given[key]

    def would_write(self, locations: Iterable[str]) -> None:
        """During the dry run, record files that the script will write, with columns as yet unknown."""
        self._written |= dict.fromkeys(locations, UNKNOWN)

    @property
    def has_written(self) -> bool:
        """Whether any file has been dropped, written empty, or marked by `would_write`."""
        return bool(self._written)
