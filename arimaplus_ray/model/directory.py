"""All the series of a version in one small table, to list them by size, by concern, by parent or by a part of an id."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.forks import cached_property

from ..arrays.ragged import owners, whole
from ..calendars.zones import format_time
from ..ingest.keys import TOTAL, are_totals, decode_keys
from .derived.distributions import forecast_distribution
from .derived.priority import priority
from .id_search import IdSearch
from .search_words import readings, searched_texts
from .stored.block import Block, Points
from .stored.entity import Entity

Order = Literal["size", "concern", "id"]
_FAILED = 1e9  # a series without a model needs a look before any other
_FIRST_STRIDE = 512
_SILENCE_IS_NEWS = 28.0  # steps, after which half of its surprise is left


class Listing(NamedTuple):
    """Which series to list. `within` is a total's key, which is split `along` an id: by default, its first open one.

    A search, and the order by concern, take in all that lies below the total.
    """

    order: Order = "size"
    search: str = ""
    within: str | None = None
    along: str | None = None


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
    concern, fitted = pc.coalesce(block.arrow("error"), block.arrow("concern")), np.flatnonzero(block["length"])
    scores, ends = np.full(block.size, _FAILED), np.zeros(block.size, np.int64)
    scores[fitted] = (block["concern_score"] * concern.is_valid().to_numpy(zero_copy_only=False))[fitted]
    ends[fitted] = block.grids.times(fitted, (block["length"] - block["final_gap"])[fitted] - 1)
    columns = {"size": _sizes(block), "concern": concern, "score": scores, "end": ends, "step": block["step"]}
    return pa.table({"key": block.arrow("key"), **columns})


def _with_silences(table: pa.Table, zone: str | None) -> pa.Table:
    """Flag the series that end before the others of their frequency do, as far as those agree on an end."""
    ends, steps, (surprise, points) = table["end"].to_numpy(), table["step"].to_numpy(), np.zeros((2, len(table)))
    for step in np.unique(steps[steps > 0]):
        own = np.flatnonzero(steps == step)
        missed = np.floor((np.median(ends[own]) - ends[own]) / step + 0.2)
        agreement = np.mean(missed == 0) ** 4
        points[own] = missed.clip(0, _SILENCE_IS_NEWS)
        surprise[own] = agreement * missed.clip(0, 4) / (1.0 + (missed / _SILENCE_IS_NEWS) ** 2)
    scores = np.maximum(
        priority(surprise, table["size"].to_numpy(), points) * (surprise >= 1.0), table["score"].to_numpy()
    )
    is_silent = scores > table["score"].to_numpy()
    reasons = [
        f"It has had no value since {format_time(end, zone)}, while the others go on." for end in ends[is_silent]
    ]
    concern = pc.replace_with_mask(whole(table["concern"]), pa.array(is_silent), pa.array(reasons, pa.string()))
    return table.select(["key", "size"]).append_column("concern", concern).append_column("score", pa.array(scores))


class Directory:
    """Building one reads every series' forecast. After that a page takes time by its length, not by the model's."""

    def __init__(self, entity: Entity) -> None:
        table = pa.concat_tables(map(_entries, entity.scan(bool(entity.columns.features)))).combine_chunks()
        self._entity, self._table = entity, _with_silences(table, entity.columns.zone)
        self._keys = whole(self._table["key"])

    def prepared(self) -> "Directory":
        """Build now what the first pages of each kind would."""
        _ = self._search, self._orders, self._children
        return self

    @property
    def size(self) -> int:
        """The bytes that a prepared directory takes."""
        return self._table.nbytes + self._search.size + (30 + 4 * len(self._parents)) * len(self._keys)

    def largest(self, count: int) -> list[str]:
        """Return the keys of the largest series that were fitted, without the totals."""
        is_wanted = ~are_totals(self._keys) & (self._table["score"].to_numpy() < _FAILED)
        numbers = self._orders["size"][0]
        return self._keys.take(numbers[is_wanted[numbers]][:count]).to_pylist()

    def concerns(self, count: int, failed: bool) -> dict[str, str]:
        """Return the reasons by key, for the series that `failed`, or else for those that most need a look."""
        scores, numbers = self._table["score"].to_numpy(), self._orders["concern"][0]
        rows = self._table.take(numbers[((scores > 0) & ((scores == _FAILED) == failed))[numbers]][:count])
        return dict(zip(rows["key"].to_pylist(), rows["concern"].to_pylist(), strict=True))

    def concern_of(self, key: str) -> str | None:
        """Return why a series needs a look, if it does."""
        return self._table["concern"][self._keys.index(key).as_py()].as_py()

    def page(self, listing: Listing, offset: int, count: int) -> pa.Table:
        """Return `count` rows from `offset` on. The closer a series matches the search, the sooner it comes."""
        family, found = self._family(listing), dict[int, None]()
        for reading in readings(listing.search, self._entity.columns.id_names):
            for words in reading:
                strides = self._matches(listing.order, words, family)
                while len(found) < offset + count and (numbers := next(strides, None)) is not None:
                    found |= dict.fromkeys(numbers[: offset + count].tolist())
            if found:
                break
        return self._rows(np.array(list(found)[offset : offset + count], np.int64))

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

    def _family(self, listing: Listing) -> np.ndarray | None:
        """Return the series within the listing's total; None for all."""
        if listing.within is None:
            return None
        if (total := self._keys.index(listing.within).as_py()) < 0:
            return np.zeros(0, np.int64)
        if not (listing.search.strip() or listing.order == "concern"):
            splits = (
                np.flatnonzero(own == total) for name, own in self._parents.items() if listing.along in (name, None)
            )
            return next(filter(len, splits), np.zeros(0, np.int64))
        ids = (
            "[^|]*" if part == TOTAL else "".join(f"\\x{{{ord(mark):x}}}" for mark in part)
            for part in listing.within.split("|")
        )
        below = np.flatnonzero(pc.match_substring_regex(self._keys, "^" + r"\|".join(ids) + "$"))
        return below[below != total]

    def _as_text(self, keys: pa.Array) -> pa.StructArray:
        return decode_keys(keys, pa.struct([(name, pa.string()) for name in self._entity.columns.id_names]))

    def _rows(self, numbers: np.ndarray) -> pa.Table:
        rows = self._table.take(numbers)
        columns = {"series": self._as_text(whole(rows["key"])), "size": rows["size"], "concern": rows["concern"]}
        return pa.table(columns | {"children": self._children[numbers]})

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
        by_concern = by_size[np.argsort(-self._table["score"].to_numpy()[by_size], kind="stable")]
        orders = {"id": by_id, "size": by_size, "concern": by_concern}
        return {name: (own.astype(np.int32), np.argsort(own).astype(np.int32)) for name, own in orders.items()}

    @cached_property
    def _search(self) -> IdSearch:
        return IdSearch(searched_texts(self._as_text(self._keys).flatten(), len(self._keys)))

    @cached_property
    def _parents(self) -> dict[str, np.ndarray]:
        return dict(self._entity.hierarchy.splits(self._keys))

    @cached_property
    def _children(self) -> np.ndarray:
        """The number of each total's parts, along its first open id."""
        counts = np.zeros(len(self._keys), np.int64)
        for parents in self._parents.values():
            counts = np.where(counts > 0, counts, np.bincount(parents[parents >= 0], minlength=len(counts)))
        return counts
