"""A piece: a part of the input that one worker can read by itself."""

import contextlib
import dataclasses
import datetime as dt
import tempfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO, ClassVar, Protocol

import pyarrow as pa

from arimaplus_registry.clients import lacks_bucket, open_filesystem

from ...errors import ArimaPlusError, DataError
from ..names import choose_columns, find_column
from .lines import LimitError

BLOCK_ROWS = 1_000_000
MOST_COLUMNS = 50_000


@dataclass(frozen=True)
class FileSettings:
    """What the user said about how files are written, and the column names to look for in a header."""

    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    expected: tuple[str, ...] = ()


class Piece(Protocol):
    """Anything that yields tables."""

    def read(self, wanted: Sequence[str] | None, counts: Counter[str]) -> Iterator[pa.Table]:
        """Yield the `wanted` columns under those names, or all; add whatever is skipped to `counts`."""


@dataclass(frozen=True)
class FilePiece:
    """A file, with the column values that its `name=value` folders add. Subclasses know the formats."""

    is_whole: ClassVar[bool] = True  # and no part of a file
    reads_ahead: ClassVar[bool] = True  # a store's client fetches tens of megabytes beyond each read
    url: str
    size: int
    settings: FileSettings
    partition: dict[str, str | None] = dataclasses.field(default_factory=dict)

    def read(self, wanted: Sequence[str] | None, counts: Counter[str]) -> Iterator[pa.Table]:
        """Yield the file's rows in blocks."""
        rows = 0
        with self.opened() as file:
            added = self.partition if wanted is None else self._partition_values(file, wanted)
            for table in self.tables(file, None if wanted is None else [n for n in wanted if n not in added], counts):
                for name, value in added.items():
                    if name not in table.column_names:
                        table = table.append_column(name, pa.repeat(pa.scalar(value, pa.string()), len(table)))
                rows += len(table)
                yield table
        if self.is_whole and not rows:
            counts[f"empty_file:{self.name}"] = 1

    @property
    def name(self) -> str:
        """The file's name without its folder, for notes, which are stored and served."""
        return self.url.rpartition("/")[2]

    def _partition_values(self, file: BinaryIO, wanted: Sequence[str]) -> dict[str, str | None]:
        """Return the wanted `name=value` folder values. A column in the file itself wins, as it may be finer."""
        folders = list(self.partition)
        keys = {name: folders[at] for name in wanted if (at := find_column(folders, name)) is not None}
        if not keys:
            return {}
        own = self.column_names(file)
        file.seek(0)
        return {name: self.partition[key] for name, key in keys.items() if name not in own and key not in own}

    def column_names(self, file: BinaryIO) -> list[str]:
        """Return the names of the columns that the file itself holds."""
        return next(self.tables(file, None, Counter()), pa.table({})).column_names

    def tables(self, file: BinaryIO, wanted: Sequence[str] | None, counts: Counter[str]) -> Iterator[pa.Table]:
        """Yield the columns that the file itself holds."""
        raise NotImplementedError

    def survey(self) -> "FileFacts":
        """Return an estimated row count, and anything else that the start of the file shows."""
        return FileFacts(self.size / 20)

    @contextlib.contextmanager
    def opened(self) -> Iterator[BinaryIO]:
        """Open the file, and turn a failure to read or parse it into an error that names it."""
        with explained(self.url):
            filesystem, path = open_filesystem(self.url)
            with filesystem.open(path, "rb", **({} if self.reads_ahead else {"cache_type": "none"})) as file:
                if getattr(file, "details", {}).get("contentEncoding") != "gzip":
                    yield file
                    return
            # Google Cloud Storage unpacks such an object as it sends it. It ignores ranges, and lists the packed size.
            with tempfile.TemporaryDirectory(prefix="arimaplus-") as folder:
                filesystem.get_file(path, copy := f"{folder}/unpacked")
                with open(copy, "rb") as file:
                    yield file


def check_width(columns: int) -> None:
    """Refuse a table with too many columns to read in reasonable time."""
    if columns > MOST_COLUMNS:
        raise LimitError(
            f"it has {columns:,} columns, and the limit is {MOST_COLUMNS:,}. Write a row for each series and time"
        )


@dataclass(frozen=True)
class FileFacts:
    """What the start of a file shows: an estimated row count, the delimiter, and notes for the user."""

    rows: float
    delimiter: str | None = None
    notes: tuple[str, ...] = ()


@contextlib.contextmanager
def explained(url: str) -> Iterator[None]:
    """Turn the errors of stores, codecs and parsers into a `DataError` that names the file."""
    try:
        yield
    except ArimaPlusError:
        raise
    except LimitError as error:
        raise DataError(f"Cannot read {url}: {error}.") from None
    except Exception as error:
        from_store = type(error).__module__.startswith(("botocore", "aiohttp", "gcsfs", "google.auth"))
        if not (from_store or isinstance(error, OSError | EOFError | ValueError | zlib.error | pa.ArrowException)):
            raise
        absent = isinstance(error, FileNotFoundError) and not lacks_bucket(error)
        reason = "there is no such file" if absent else str(error)[:300].rstrip(".")
        remedy = "check encoding" if isinstance(error, UnicodeError) else "check the path, and that the file is whole"
        raise DataError(f"Cannot read {url}: {reason}. Please {remedy}.") from error


def select(table: pa.Table, wanted: Sequence[str] | None, where: str) -> pa.Table:
    """Return the wanted columns under the wanted names."""
    chosen = choose_columns(table.column_names, wanted, where)
    return table.select(list(chosen.values())).rename_columns(list(chosen))


def column_of(values: Any) -> pa.Array:
    """Convert Python or pandas values to a column; a mixture of types becomes text."""
    import pandas as pd

    kinds = set(map(type, values)) - {type(None)} if getattr(values, "dtype", object) == object else set()  # noqa: E721
    offsets = {value.tzinfo for value in values if isinstance(value, dt.datetime)} if kinds else set()
    dated = any(issubclass(kind, dt.date) for kind in kinds)
    # Arrow would read these without complaint, but cut times to dates or give every row the first one's zone.
    if len(offsets) < 2 and not (dated and len(kinds - {float, type(pd.NaT)}) > 1):
        with contextlib.suppress(pa.ArrowException, OverflowError, TypeError, ValueError):
            return pa.array(values, from_pandas=True)
    blank = [pd.api.types.is_scalar(value) and pd.isna(value) for value in values]
    texts = [None if gone else str(value).encode(errors="replace") for value, gone in zip(values, blank, strict=True)]
    return pa.array(texts, pa.binary()).cast(pa.string())
