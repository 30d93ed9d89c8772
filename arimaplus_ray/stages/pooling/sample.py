"""A bounded sample of a table's donors: some of all, and some for each value of each id column.

Donors are ranked by a hash of their keys. So the sample of some samples is that of the whole table, however it was cut.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import whole
from .topics import Topic, label_of

FOR_THE_TABLE, FOR_A_GROUP = 256, 12
MOST_GROUPS = 8000  # of one column

Sample = dict[Topic, pa.Table]  # rows with a `rank`, a `group_N` for each id column, and see `describe_donors`


def hashed(texts: pa.Array) -> np.ndarray:
    """Return a 63-bit hash of each text, the same on every machine."""
    encoded = whole(texts).dictionary_encode()
    hashes = pd.util.hash_array(encoded.dictionary.to_numpy(zero_copy_only=False), categorize=False)
    return (hashes >> np.uint64(1)).astype(np.int64)[encoded.indices.to_numpy()]


def groups_of(keys: pa.Array, columns: int) -> np.ndarray:
    """Return a row for each id column, with a number for each series' value in it. A lone column groups nothing."""
    parts = pc.split_pattern(keys, "|")
    rows = [hashed(pc.list_element(parts, column)) for column in range(columns if columns > 1 else 0)]
    return np.array(rows, np.int64).reshape(len(rows), len(keys))


def candidates(keys: pa.Array, groups: np.ndarray, experienced: np.ndarray) -> pa.Table:
    """Return a table of possible donors, ranked by the hash of their keys, with the `experienced` ones first."""
    ranks = hashed(keys) - experienced * np.iinfo(np.int64).max
    return pa.table({"key": keys, "rank": ranks, **{f"group_{k}": row for k, row in enumerate(groups)}})


def group_columns(donors: pa.Table) -> list[np.ndarray]:
    """Return the `groups_of` some donors."""
    return [donors[name].to_numpy() for name in donors.column_names if name.startswith("group_")]


def places_in_groups(groups: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the distinct groups, each row's number among them, and how many rows of its group come before it."""
    distinct, numbers, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    places = np.empty(len(groups), np.int64)
    places[np.argsort(numbers, kind="stable")] = np.arange(len(groups)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return distinct, numbers, places


def thinned(donors: pa.Table) -> pa.Table:
    """Return the best-ranked donors of the whole table and of each group, in order of rank."""
    order = pc.sort_indices(donors, [("rank", "ascending"), ("key", "ascending")]).to_numpy()
    kept = np.arange(len(donors)) < FOR_THE_TABLE
    for groups in group_columns(donors):
        _, numbers, places = places_in_groups(groups[order])
        kept |= (places < FOR_A_GROUP) & (numbers < MOST_GROUPS)
    return donors.take(order[kept])


class Collection:
    """The sample of all the samples that are added, and the topics that any series would borrow."""

    def __init__(self) -> None:
        self.wanted: set[Topic] = set()
        self._tables: dict[Topic, list[pa.Table]] = {}

    def add(self, sample: Sample, wanted: set[Topic]) -> None:
        """Add one bucket's sample. The rows are thinned whenever they have doubled."""
        self.wanted |= wanted
        for topic, donors in sample.items():
            tables = self._tables.setdefault(topic, [])
            tables.append(donors)
            if sum(map(len, tables)) > 2 * len(tables[0]):
                tables[:] = [thinned(pa.concat_tables(tables))]

    def sample(self) -> Sample:
        """Return the donors of the topics that are wanted."""
        topics = sorted(self.wanted & self._tables.keys(), key=label_of)
        return {topic: thinned(pa.concat_tables(self._tables[topic])) for topic in topics}
