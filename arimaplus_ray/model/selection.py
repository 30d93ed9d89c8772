"""Turn the arguments `series=` and `by=` into keys, or into a pattern for them."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays.ragged import plain
from ..errors import DataError, OptionError, UnknownSeriesError
from ..hierarchy.levels import Hierarchy
from ..ingest.files.frames import as_frame
from ..ingest.files.pieces import column_of
from ..ingest.keys import TOTAL, encode_key, encode_keys
from ..ingest.layout import Columns
from ..ingest.names import choose_columns, find_column
from ..ingest.rows import typed_ids
from .stored.block import Block
from .stored.entity import Entity
from .stored.schema import SERIES, TOTALS

_MOST_PARTIAL = 2000
_ANY_ID = "(?:[^|%]|%25|%7C)*"  # in a key


class Selection(NamedTuple):
    """The series with these distinct `keys`, or all; and of those, the ones that match any `pattern`."""

    keys: list[str] | None = None
    pattern: str | None = None
    parts: tuple[str, ...] = (SERIES, TOTALS)  # that can hold a match
    named: tuple[tuple[str, str], ...] = ()  # each entry with only some of the ids, as text and as a pattern

    def matches(self, keys: pa.Array | pa.ChunkedArray) -> pa.Array:
        """Tell which keys match the pattern."""
        return pc.match_substring_regex(keys, self.pattern or "")

    @property
    def has_totals(self) -> bool:
        """Whether it may select a total."""
        return TOTALS in self.parts and (self.keys is None or any(TOTAL in key for key in self.keys))

    def includes(self, keys: pa.Array) -> pa.Array:
        """Tell which keys are selected."""
        matches = self.matches(keys)
        return matches if self.keys is None else pc.and_(matches, pc.is_in(keys, pa.array(self.keys, pa.string())))

    def leaves_among(self, keys: pa.Array, hierarchy: Hierarchy) -> pa.Array:
        """Return those of some leaves' keys that are selected, or belong to a selected total."""
        levels = [keys, *(hierarchy.parent_keys(keys) if self.has_totals else ())]
        return keys.filter(functools.reduce(pc.or_, map(self.includes, levels)))

    def of(self, block: Block) -> Block:
        """Return the series of a block that match."""
        return block if self.pattern is None else block.where(self.matches(block.head["key"]))

    def checked(self, entity: Entity) -> "Selection":
        """Refuse any `named` entry that no series matches. This reads the model until each has been found."""
        missing = list(self.named)
        shards = [shard for shard in entity.snapshot.contents.shards if shard.part in self.parts]
        for block in entity.scan(False, shards) if missing else ():
            keys = block.head["key"].filter(self.matches(block.head["key"]))
            missing = [each for each in missing if not pc.any(pc.match_substring_regex(keys, each[1])).as_py()]
            if not missing:
                break
        if missing:
            raise UnknownSeriesError(
                f"No series in {entity.title} has those ids: {missing[0][0]}. arima_evaluate lists its series."
            )
        return self

    def listed(self, entity: Entity) -> list[str] | None:
        """Return the keys, or None for all. With a pattern, that reads the model."""
        if self.checked(entity).pattern is None:
            return self.keys
        keys = [key for block in entity.scan(False) for key in self.of(block).head["key"].to_pylist()]
        return sorted(keys if self.keys is None else set(keys) & set(self.keys))


def select(entity: Entity, series: Any, by: Any = None) -> Selection:
    """Return what the arguments select. Some of the ids stand for every leaf that has them, or every total of `by`."""
    columns = entity.columns
    if by is None and len(columns.id_names) < 2:
        return Selection(selected_keys(series, columns))
    entries = partial_entries(series, columns)
    is_partial = any(isinstance(entry, Mapping) and 0 < len(entry) < len(columns.id_names) for entry in entries)
    if is_partial and len(entries) > _MOST_PARTIAL:
        raise OptionError(f"Cannot select by more than {_MOST_PARTIAL:,} entries that lack some ids. Give all the ids.")
    if by is None and not is_partial:
        return Selection(selected_keys(series, columns))
    summed = None if by is None else _summed_for(entity, by)
    parts = (SERIES, TOTALS) if summed is None else (TOTALS,) if summed else (SERIES,)
    patterns = {_pattern(entry, columns, summed): str(entry)[:200] for entry in (entries if is_partial else [{}])}
    named = tuple((text, f"^{pattern}$") for pattern, text in patterns.items() if is_partial)
    return Selection(
        None if is_partial else selected_keys(series, columns), f"^(?:{'|'.join(patterns)})$", parts, named
    )


def partial_entries(series: Any, columns: Columns) -> Sequence[Any]:
    """Return the entries that may name only some of the ids. A frame is one, if it has only such columns."""
    if isinstance(series, pd.DataFrame) and 0 < series.shape[1] < len(columns.id_names):
        return series.astype(object).where(series.notna(), None).to_dict("records")
    return [series] if isinstance(series, Mapping) else series if isinstance(series, list | tuple) else []


def _summed_for(entity: Entity, by: Any) -> frozenset[str]:
    """Return the ids that the level of `by` sums over."""
    ids = entity.columns.id_names
    given = list(by) if isinstance(by, Iterable) and not isinstance(by, str | Mapping) else [by]
    places = [find_column(ids, name) if isinstance(name, str) else None for name in given]
    if None in places:
        raise OptionError(f"Cannot use by={str(by)[:200]}: it must be a list of some of the id columns {ids}.")
    kept = {ids[at] for at in places if at is not None}
    summable = {name for tree in entity.hierarchy.trees for name in tree}
    if missing := [name for name in ids if name not in kept | summable]:
        raise OptionError(
            f"Cannot use by={sorted(kept)}: {entity.title} has no totals over {missing}. "
            "Add those to by, or train with them in hierarchy_cols."
        )
    return entity.hierarchy.summed_for(kept)


def _pattern(entry: Any, columns: Columns, summed: frozenset[str] | None) -> str:
    """Return a regular expression for the keys that have an entry's ids, on the level that sums over `summed`."""
    names = columns.id_names
    places = [find_column(names, str(name)) for name in entry] if isinstance(entry, Mapping) else [None]
    if None in places:
        raise OptionError(f"Cannot select the series {str(entry)[:200]}. Each entry is a dict with some of {names}.")
    given = {names[at]: value for at, value in zip(places, entry.values(), strict=True) if at is not None}
    parts = []
    for field in columns.ids:
        if field.name not in given:
            parts.append(TOTAL if field.name in (summed or ()) else _ANY_ID)
            continue
        if summed is not None and (field.name in summed) != (given[field.name] is None):
            raise OptionError(f"Cannot select by {field.name!r} on that level. Add it to by, or take it out of series.")
        own = dataclasses.replace(columns, ids=pa.struct([field]))
        key = "".join(selected_keys({field.name: given[field.name]}, own) or ())
        parts.append("".join(f"\\x{{{ord(character):x}}}" for character in key))
    return r"\|".join(parts)


def selected_keys(series: Any, columns: Columns) -> list[str] | None:
    """Return the distinct keys that `series` names, or None for all. A null id selects a hierarchy total."""
    if series is None:
        return None
    names = columns.id_names
    if isinstance(series, Mapping | str | int):
        series = [series]
    elif hasattr(series, "tolist"):
        series = series.tolist()
    if isinstance(series, list | tuple | set):
        if len(names) == 1 and str in columns.plain_id_types[0] and (keys := _text_keys(series, names[0])):
            return keys
        rows = [_values(entry, names) for entry in series]
        if all(
            _is_plain(value, plain) for row in rows for value, plain in zip(row, columns.plain_id_types, strict=True)
        ):
            return list(dict.fromkeys(encode_key([None if v is None else str(v) for v in row]) for row in rows))
        values = [column_of(list(column)) for column in zip(*rows, strict=True)]
    else:
        frame = as_frame(series)
        is_arrow = isinstance(frame, pa.Table)
        chosen = choose_columns(frame.column_names if is_arrow else [str(n) for n in frame.columns], names, "series")
        values = [frame[at] if is_arrow else column_of(frame.iloc[:, at]) for at in chosen.values()]
    if not names:
        return [""]
    try:
        typed = [typed_ids(plain(column), field) for column, field in zip(values, columns.ids, strict=True)]
    except DataError as error:
        raise UnknownSeriesError(f"No series can have those ids. {error}") from None
    return encode_keys(typed, TOTAL).unique().to_pylist()


def _text_keys(series: Any, name: str) -> list[str] | None:
    """The quick way for the commonest selection: dicts of one id, in text that is its own key."""
    ids: list[Any] = [entry.get(name) if type(entry) is dict and len(entry) == 1 else None for entry in series]
    if set(map(type, ids)) != {str}:
        return None
    text = "".join(ids)
    return list(dict.fromkeys(ids)) if text.isascii() and encode_key([text]) == text else None


def _values(entry: Any, names: list[str]) -> list[Any]:
    values: list[Any] | None
    if type(entry) is not dict and not isinstance(entry, Mapping):
        values = [entry]
    elif entry.keys() == set(names):
        values = [entry[name] for name in names]
    else:
        given, places = list(entry.values()), [find_column(list(map(str, entry)), name) for name in names]
        values = [given[at] for at in places if at is not None] if len(given) == len(names) else None
    if (
        values is None
        or len(values) != len(names)
        or any(isinstance(value, list | tuple | set | dict) for value in values)
    ):
        wanted = f"one value for each of {names}" if names else "nothing: this model has no id columns"
        raise OptionError(f"Cannot select the series {str(entry)[:200]}. Each entry of series is a dict with {wanted}.")
    return values


def _is_plain(value: Any, plain: tuple[type, ...]) -> bool:
    """Tell whether Python and Arrow spell this id alike, so that no column has to be built for it."""
    return value is None or (type(value) in plain and (type(value) is int or value.isascii()))
