"""The levels that some crossed trees of id columns form, and the keys of their totals."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..ingest.keys import TOTAL
from ..options import trees_of


class Hierarchy(NamedTuple):
    """A model's id columns, and its `trees` of them, each parent first. Ids outside the trees are never summed over."""

    ids: tuple[str, ...]
    trees: tuple[tuple[str, ...], ...]

    @classmethod
    def of(cls, ids: Sequence[str], hierarchy_cols: Sequence[str] | Sequence[Sequence[str]]) -> "Hierarchy":
        """Return the hierarchy that the option describes."""
        return cls(tuple(ids), trees_of(hierarchy_cols))

    @property
    def levels(self) -> list[frozenset[str]]:
        """The ids that each level of totals sums over, from the top down."""
        tails = ([tree[depth:] for depth in range(len(tree) + 1)] for tree in self.trees)
        return [frozenset(itertools.chain(*parts)) for parts in itertools.product(*tails)][:-1]

    def summed_for(self, kept: Collection[str]) -> frozenset[str]:
        """Return the ids that the coarsest level with all the `kept` ones sums over."""
        tails = (itertools.takewhile(lambda name: name not in kept, reversed(tree)) for tree in self.trees)
        return frozenset(itertools.chain(*tails))

    def parent_keys(self, keys: pa.Array) -> Iterator[pa.Array]:
        """Yield, for each of the `levels`, the key of each leaf's total."""
        parts = self._parts(keys)
        return (self._summing(parts, summed) for summed in self.levels)

    def level_names(self, keys: pa.Array) -> pa.Array:
        """Name each series' level by the ids that it has, as in "state, category". The grand total's is "total"."""
        names = (pc.if_else(pc.equal(part, TOTAL), "", f", {name}") for name, part in self._parts(keys).items())
        texts = pc.utf8_slice_codeunits(pc.binary_join_element_wise(pa.repeat("", len(keys)), *names, ""), 2)
        return pc.if_else(pc.equal(texts, ""), "total", texts)

    def splits(self, keys: pa.Array) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each id of the trees, with the place in `keys` of the total that each series is a part of, or -1.

        That is the total which sums over that id, for the series whose last id in its tree it is.
        """
        parts = self._parts(keys)
        has = {name: pc.not_equal(part, TOTAL).to_numpy(zero_copy_only=False) for name, part in parts.items()}
        for tree in self.trees:
            for name, below in itertools.zip_longest(tree, tree[1:]):
                parents = pc.index_in(self._summing(parts, {name}), keys).fill_null(-1).to_numpy()
                yield name, np.where(has[name] & ~has.get(below, np.False_), parents, -1)

    def _parts(self, keys: pa.Array) -> dict[str, pa.Array]:
        lists = pc.split_pattern(keys, "|")
        return {name: pc.list_element(lists, at) for at, name in enumerate(self.ids)}

    @staticmethod
    def _summing(parts: dict[str, pa.Array], summed: Collection[str]) -> pa.Array:
        ids = (pa.repeat(TOTAL, len(part)) if name in summed else part for name, part in parts.items())
        return pc.binary_join_element_wise(*ids, "|")
