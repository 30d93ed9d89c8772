"""A data file of a table, read as the table's schema has it."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from ....errors import DataError
from ...names import choose_columns
from ..binary import ParquetPiece
from ..pieces import BLOCK_ROWS
from .columns import Column, conformed, field_id

_DICTIONARY_TEXT = pa.dictionary(pa.int32(), pa.string())


@dataclass(frozen=True)
class TablePiece(ParquetPiece):
    """A table's Parquet file, readable without the table's log or library. `constants` fill columns it lacks."""

    table: str = ""
    columns: tuple[Column, ...] = ()
    constants: dict[str, pa.Scalar] = dataclasses.field(default_factory=dict)

    def column_names(self, file: BinaryIO) -> list[str]:
        """Return the column names of the table's current schema."""
        return [column.name for column in self.columns]

    def tables(self, file: BinaryIO, wanted: Sequence[str] | None, counts: Counter[str]) -> Iterator[pa.Table]:
        """Yield the wanted columns. Text comes as a dictionary, as from any Parquet file."""
        positions = choose_columns([column.name for column in self.columns], wanted, self.table)
        chosen = {name: self.columns[at] for name, at in positions.items()}
        if wanted:
            chosen = {name: _as_dictionary(column) for name, column in chosen.items()}
        footer = pq.read_metadata(file)
        stored = self._stored_names(footer.schema.to_arrow_schema(), chosen)
        reader = pq.ParquetFile(
            file,
            metadata=footer,
            read_dictionary=[stored[name] for name in stored if chosen[name].type == _DICTIONARY_TEXT],
            coerce_int96_timestamp_unit="us",  # Spark's times; as nanoseconds, the year 9999 would wrap around
        )
        rows = BLOCK_ROWS if wanted else BLOCK_ROWS // 16
        for batch in reader.iter_batches(rows, self.row_groups, list(set(stored.values())), use_threads=False):
            yield pa.table(
                {
                    name: conformed(batch[stored[name]], column) if name in stored else self._filled(column, len(batch))
                    for name, column in chosen.items()
                }
            )

    def _stored_names(self, schema: pa.Schema, chosen: dict[str, Column]) -> dict[str, str]:
        """Return the file's name for each chosen column that it holds."""
        has_ids = any(field_id(field) is not None for field in schema)
        if not has_ids and not any(column.stored_names for column in self.columns):
            raise DataError(
                f"{self.url} has no field ids, and {self.table} does not say which of its columns is which. "
                "Rewrite the file with the table's own writer."
            )
        return {name: field.name for name, column in chosen.items() for field in schema if column.is_stored_as(field)}

    def _filled(self, column: Column, rows: int) -> pa.Array:
        value = self.constants.get(column.name)
        return pa.nulls(rows, column.type) if value is None else pa.repeat(value, rows).cast(column.type)


def _as_dictionary(column: Column) -> Column:
    return dataclasses.replace(column, type=_DICTIONARY_TEXT) if column.type == pa.string() else column
