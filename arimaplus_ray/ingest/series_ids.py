"""Find the columns that tell series apart, where the user has named none and it is plain which they are."""

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ..arrays.ragged import plain
from ..errors import DataError
from .files.sources import Source
from .names import fold
from .values.numbers import is_numeric
from .values.timestamps import looks_like_dates

_ID_NAMES = {"uniqueid", "itemid"}
ROWS_LOOKED_AT = 2_000_000  # twice the longest series
_MOST_CANDIDATES, _MOST_TOGETHER = 8, 3
_FEWEST_ROWS = 3  # of an average series; a column with more values than that numbers the rows
_MANY_REPEATS = 0.1  # of the rows; fewer are accidents, as when a clock goes back
_REPEATS_LEFT = 0.05  # of those that there were, by columns that account for them
_WAY_OUT = "Name the ones to use with id_cols, or give id_cols=[] (--id-cols '') to combine the rows of each time."


def named_ids(free: Sequence[str]) -> list[str]:
    """Return the columns whose names say that they are ids."""
    return [name for name in free if fold(name) in _ID_NAMES]


def find_ids(source: Source, timestamp: str, named: list[str], others: Sequence[str]) -> list[str]:
    """Return the `named` columns, and any text among the `others` that it takes to make the timestamps unique."""
    texts = [name for name in others if _is_label(source.sample[name])]
    numbers = [name for name in others if name not in texts and _is_whole(source.sample[name])]
    candidates = [*texts, *numbers][:_MOST_CANDIDATES]
    ids = named
    if candidates:
        rows = _Rows(source, [timestamp, *named], candidates)
        ids = [*named, *_plain_choice(source, rows, texts)]
    if ids:
        source.notes.append(f"Took {_listed(ids)} as id_cols.")
    return ids


class _Rows:
    """The first rows of some columns, each as codes. The sample is too short: one series may fill it."""

    def __init__(self, source: Source, base: list[str], candidates: list[str]) -> None:
        wanted, blocks, self.count = [*base, *candidates], [], 0
        for block in source.read(wanted, Counter()):
            blocks.append([plain(block[name]).cast(pa.string()) for name in wanted])
            self.count += len(block)
            if self.count > ROWS_LOOKED_AT:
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
        """Return each of the smallest sets of these columns that accounts for the `repeats`."""
        for size in range(1, _MOST_TOGETHER + 1):
            keys = [
                key
                for key in itertools.combinations(names, size)
                if self.distinct(key) * _FEWEST_ROWS <= self.count and self.repeats(key) <= _REPEATS_LEFT * repeats
            ]
            if keys:
                return keys
        return []

    def group_alike(self, first: Sequence[str], second: Sequence[str]) -> bool:
        """Tell whether two sets of columns make the same series, as a shop's code and its name do."""
        return self.distinct(first) == self.distinct(second) == self.distinct([*{*first, *second}])


def _plain_choice(source: Source, rows: _Rows, texts: list[str]) -> tuple[str, ...]:
    """Return the text columns that account for repeated times; refuse to choose if there is a doubt."""
    repeats, where = rows.repeats(), source.description
    if repeats < _MANY_REPEATS * rows.count:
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
        raise DataError(f"In {where}, times repeat, and the series might be told apart by {choices}. {_WAY_OUT}")
    unvaried = [name for name in labels if rows.count > ROWS_LOOKED_AT and rows.distinct([name]) == 1]
    if unvaried:
        raise DataError(
            f"In {where}, the first {rows.count:,} rows are told apart by {_listed(best)}, and later ones may need "
            f"{_listed(unvaried)} too. {_WAY_OUT}"
        )
    return best


def _is_label(column: pa.ChunkedArray) -> bool:
    values = plain(column)
    is_text = pa.types.is_string(values.type) and not (is_numeric(values, 0.7) or looks_like_dates(values))
    return is_text or pa.types.is_dictionary(column.type)


def _is_whole(column: pa.ChunkedArray) -> bool:
    """Whole numbers may be codes, but also quantities, so they are offered and never taken."""
    values = plain(column).drop_null()
    if pa.types.is_string(values.type):
        return bool(np.all([text.strip().isdigit() for text in values.unique().to_pylist()]))
    return pa.types.is_integer(values.type)


def _listed(names: Sequence[str]) -> str:
    return " and ".join(map(repr, names))
