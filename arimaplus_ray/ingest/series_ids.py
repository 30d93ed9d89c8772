"""Infer the id columns when the user has named none and the choice is unambiguous."""

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ..arrays.ragged import plain
from ..errors import DataError
from .files.sources import Source
from .names import find_column, fold
from .values.numbers import is_numeric
from .values.timestamps import looks_like_dates

_ID_NAMES = {"uniqueid", "itemid"}
MAX_ROWS_CHECKED = 2_000_000  # twice the longest series
_MAX_CANDIDATES, _MAX_KEY_COLUMNS = 8, 3
_MIN_ROWS = 3  # on average; a column with more distinct values than that is a row number
_MIN_REPEAT_SHARE = 0.1  # of the rows; fewer repeated times are incidental, as when clocks go back
_MAX_REPEATS_LEFT = 0.05  # the share of repeated times that the id columns may leave unexplained
_REMEDY = "Name the ones to use with id_cols, or give id_cols=[] (--id-cols '') to combine the rows of each time."


def named_ids(free: Sequence[str]) -> list[str]:
    """Return the columns whose names say that they are ids."""
    return [name for name in free if fold(name) in _ID_NAMES]


def likely_ids(source: Source, used: Sequence[str]) -> list[str]:
    """Return the unused columns that may tell series apart: by their names, or else by their kind of values."""
    names = source.sample.column_names
    taken = {find_column(names, name) for name in used}
    free = [name for at, name in enumerate(names) if at not in taken][:100]
    texts = [name for name in free if _is_text_column(source.sample[name])]
    return (named_ids(free) or texts or [name for name in free if _is_integer_column(source.sample[name])])[:3]


def find_ids(source: Source, timestamp: str, named: list[str], others: Sequence[str]) -> list[str]:
    """Return the `named` columns, plus the text columns among `others` that are needed to make times unique."""
    texts = [name for name in others if _is_text_column(source.sample[name])]
    numbers = [name for name in others if name not in texts and _is_integer_column(source.sample[name])]
    candidates = [*texts, *numbers][:_MAX_CANDIDATES]
    ids = named
    if candidates:
        rows = _EncodedRows(source, [timestamp, *named], candidates)
        ids = [*named, *_choose_id_columns(source, rows, texts)]
    if ids:
        source.notes.append(f"Took {_listed(ids)} as id_cols.")
    return ids


class _EncodedRows:
    """Up to about `MAX_ROWS_CHECKED` rows as integer codes. The source's sample might hold only one series."""

    def __init__(self, source: Source, base: list[str], candidates: list[str]) -> None:
        wanted, blocks, self.count = [*base, *candidates], [], 0
        for block in source.read(wanted, Counter()):
            block = block.filter(block[0].is_valid())
            blocks.append([plain(block[name]).cast(pa.string()) for name in wanted])
            self.count += len(block)
            if self.count > MAX_ROWS_CHECKED:
                break
        columns = (pa.concat_arrays(parts).dictionary_encode("encode") for parts in zip(*blocks, strict=True))
        self._codes = {name: column.indices.to_numpy() for name, column in zip(wanted, columns, strict=True)}
        self._base, self.candidates = base, candidates

    def distinct(self, names: Sequence[str]) -> int:
        """Count the combinations of values in these columns."""
        return len(pa.table({name: self._codes[name] for name in names}).group_by(list(names)).aggregate([]))

    def repeats(self, names: Sequence[str] = ()) -> int:
        """Count the rows whose time has come before, with the same values in these columns."""
        return self.count - self.distinct([*self._base, *names])

    def smallest_keys(self, names: Sequence[str], repeats: int) -> list[tuple[str, ...]]:
        """Return the smallest combinations of these columns that leave at most 5% of the `repeats`."""
        for size in range(1, _MAX_KEY_COLUMNS + 1):
            keys = [
                key
                for key in itertools.combinations(names, size)
                if self.distinct(key) * _MIN_ROWS <= self.count and self.repeats(key) <= _MAX_REPEATS_LEFT * repeats
            ]
            if keys:
                return keys
        return []

    def group_alike(self, first: Sequence[str], second: Sequence[str]) -> bool:
        """Tell whether two sets of columns make the same series, as a shop's code and its name do."""
        return self.distinct(first) == self.distinct(second) == self.distinct([*{*first, *second}])


def _choose_id_columns(source: Source, rows: _EncodedRows, texts: list[str]) -> tuple[str, ...]:
    """Return the text columns that explain the repeated times. Raise if the choice is ambiguous."""
    repeats, where = rows.repeats(), source.description
    if repeats < _MIN_REPEAT_SHARE * rows.count:
        keys = rows.smallest_keys(rows.candidates, repeats) if repeats else []
        source.notes += [f"A few times repeat. If {_listed(key)} tells series apart, name id_cols." for key in keys[:1]]
        return ()
    labels = [name for name in rows.candidates if name in texts]
    keys = rows.smallest_keys(labels, repeats) or rows.smallest_keys(rows.candidates, repeats)
    if not keys:
        source.notes.append("Times repeat, and no column makes them unique. To tell series apart, name id_cols.")
        return ()
    best, *rivals = sorted(keys, key=rows.repeats)
    rivals = [key for key in rivals if not rows.group_alike(best, key)]
    if rivals or not set(best) <= set(texts):
        choices = ", or ".join(map(_listed, [best, *rivals]))
        raise DataError(f"In {where}, times repeat, and the series might be told apart by {choices}. {_REMEDY}")
    constant = [name for name in labels if rows.count > MAX_ROWS_CHECKED and rows.distinct([name]) == 1]
    if constant:
        raise DataError(
            f"In {where}, the first {rows.count:,} rows are told apart by {_listed(best)}, and later ones may need "
            f"{_listed(constant)} too. {_REMEDY}"
        )
    return best


def _is_text_column(column: pa.ChunkedArray) -> bool:
    values = plain(column)
    is_text = pa.types.is_string(values.type) and not (is_numeric(values, 0.7) or looks_like_dates(values))
    return is_text or pa.types.is_dictionary(column.type)


def _is_integer_column(column: pa.ChunkedArray) -> bool:
    """Tell whether a column holds whole numbers. They may be quantities, so they are suggested but never chosen."""
    values = plain(column).drop_null()
    if pa.types.is_string(values.type):
        return bool(np.all([text.strip().isdigit() for text in values.unique().to_pylist()]))
    return pa.types.is_integer(values.type)


def _listed(names: Sequence[str]) -> str:
    return " and ".join(map(repr, names))
