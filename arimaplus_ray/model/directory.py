"""All the series of a version in one small table, to list them by size, by concern, by parent or by a part of an id."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.forks import cached_property

from ..arrays.ragged import owners, whole
from ..ingest.keys import are_totals, decode_keys
from .derived.distributions import forecast_distribution
from .id_search import IdSearch
from .stored.block import Block, Points
from .stored.entity import Entity

Order = Literal["size", "concern", "id"]
_FAILED = 1e9  # a series without a model needs a look before any other
_FIRST_STRIDE = 512


def _sizes(block: Block) -> np.ndarray:
    """Return the mean size of each forecast, or of each history where a forecast would need covariates."""
    if block.columns.features:
        offsets, values = block.lists("data")
        series = owners(np.diff(offsets))
    else:
        points = Points.runs(block["length"], block.horizons)
        series, values = points.series, forecast_distribution(block, points, None).point_forecast()
    sums = np.bincount(series, np.nan_to_num(np.abs(values)), block.size)
    return sums / np.maximum(np.bincount(series, minlength=block.size), 1)


def _entries(block: Block) -> pa.Table:
    failed = block.arrow("error").is_valid().to_numpy(zero_copy_only=False)
    concern = pc.coalesce(block.arrow("error"), block.arrow("concern")).dictionary_encode()
    score = np.where(failed, _FAILED, block["concern_score"])
    return pa.table({"key": block.arrow("key"), "size": _sizes(block), "concern": concern, "score": score})


class Directory:
    """Building one reads every series' forecast. After that a page takes time by its length, not by the model's."""

    def __init__(self, entity: Entity) -> None:
        table = pa.concat_tables(map(_entries, entity.scan(bool(entity.columns.features))))
        self._entity, self._table = entity, table.unify_dictionaries().combine_chunks()
        self._keys = whole(self._table["key"])

    def prepared(self) -> "Directory":
        """Build now what the first pages of each kind would."""
        _ = self._search, self._orders, self._families
        return self

    @property
    def size(self) -> int:
        """The bytes that a prepared directory takes."""
        return self._table.nbytes + self._search.size + 40 * len(self._keys)

    def largest(self, count: int) -> list[str]:
        """Return the keys of the largest series that were fitted, without the totals."""
        is_wanted = ~are_totals(self._keys) & (self._table["score"].to_numpy() < _FAILED)
        numbers = self._orders["size"][0]
        return self._keys.take(numbers[is_wanted[numbers]][:count]).to_pylist()

    def page(self, order: Order, search: str, within: str | None, offset: int, count: int) -> pa.Table:
        """Return `count` rows from `offset` on. Ids that are a searched word come before those that only hold it."""
        words = self._words(search)
        family = None if within is None else self._children(within)
        found: dict[int, None] = {}
        for wanted in ([f" {word} " for word in words], words)[: 1 + bool(words)]:
            strides = self._matches(order, wanted, family)
            while len(found) < offset + count and (numbers := next(strides, None)) is not None:
                found |= dict.fromkeys(numbers[: offset + count].tolist())
        return self._rows(np.array(list(found)[offset : offset + count], np.int64))

    def _words(self, search: str) -> list[str]:
        """Return what to look for. In "store 12, dept 3", as a series is shown, that is only the two numbers."""
        words = pc.utf8_lower(pa.array(search.replace(", ", " ").split(), pa.string())).to_pylist()
        labels = {"(total)", *" ".join(self._entity.columns.id_names).lower().split()}
        return [word for word in words if word not in labels]

    def _matches(self, order: Order, words: list[str], family: np.ndarray | None) -> Iterator[np.ndarray]:
        """Yield the matches in order, from ever longer runs of candidates, so that a page seldom needs them all."""
        numbers, places = self._orders[order]
        candidates = family if family is not None else self._search.candidates(words) if words else numbers
        if family is not None or len(candidates) < len(numbers) // 16:  # with more, matches come soon anyway
            chosen = np.sort(places[candidates])
            numbers = numbers[chosen[np.diff(chosen, prepend=-1) > 0]]
        start, stride = 0, _FIRST_STRIDE
        while start < len(numbers):
            run = numbers[start : start + stride]
            yield run[self._search.hold(run, words)] if words else run
            start, stride = start + stride, 4 * stride

    def _rows(self, numbers: np.ndarray) -> pa.Table:
        rows, (firsts, _) = self._table.take(numbers), self._families
        names = self._entity.columns.id_names
        as_text = decode_keys(whole(rows["key"]), pa.struct([(name, pa.string()) for name in names]))
        columns = {"series": as_text, "size": rows["size"], "concern": rows["concern"].cast(pa.string())}
        return pa.table(columns | {"children": firsts[numbers + 1] - firsts[numbers]})

    @cached_property
    def _orders(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each order, the series' numbers in that order, and each one's place in it."""
        ids = decode_keys(self._keys, self._entity.columns.ids).flatten()
        by_id = np.arange(len(self._keys))
        if ids:
            columns = [part for column in ids for part in (column.is_valid(), column)]  # a total comes before its parts
            table = pa.table({str(at): column for at, column in enumerate(columns)})
            by_id = pc.sort_indices(table, [(name, "ascending") for name in table.column_names]).to_numpy()
        by_size = by_id[np.argsort(-self._table["size"].to_numpy()[by_id], kind="stable")]
        scores = np.where(self._table["concern"].is_valid(), self._table["score"], 0.0)
        orders = {"id": by_id, "size": by_size, "concern": by_size[np.argsort(-scores[by_size], kind="stable")]}
        return {name: (own.astype(np.int32), np.argsort(own).astype(np.int32)) for name, own in orders.items()}

    @cached_property
    def _search(self) -> IdSearch:
        names = self._entity.columns.id_names
        ids = decode_keys(self._keys, pa.struct([(name, pa.string()) for name in names])).flatten()
        padded = pc.binary_join_element_wise(pa.repeat("", len(self._keys)), *ids, "", " ", null_handling="replace")
        return IdSearch(pc.utf8_lower(padded))

    @cached_property
    def _families(self) -> tuple[np.ndarray, np.ndarray]:
        """The children of series `i` are `members[firsts[i]:firsts[i + 1]]`. Returns `firsts` and `members`."""
        parents, children = self._entity.hierarchy.families(self._keys)
        order = np.argsort(parents, kind="stable")
        return np.searchsorted(parents[order], np.arange(len(self._keys) + 1)), children[order].astype(np.int32)

    @cached_property
    def _totals(self) -> dict[str, int]:
        numbers = np.flatnonzero(np.diff(self._families[0]))
        return dict(zip(self._keys.take(numbers).to_pylist(), numbers.tolist(), strict=True))

    def _children(self, key: str) -> np.ndarray:
        (firsts, members), number = self._families, self._totals.get(key)
        return members[:0] if number is None else members[firsts[number] : firsts[number + 1]]
