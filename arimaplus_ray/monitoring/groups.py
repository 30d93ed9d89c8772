"""Name the ids that series share when they fail together."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from ..ingest.keys import are_totals, decode_keys
from ..ingest.layout import Columns

_TOGETHER = 5.0  # steps between one incident's start and the next
_MOST_IDS = 2  # in a group's name


def shared_ids(keys: pa.Array, starts: np.ndarray, all_keys: pa.Array, roles: Columns) -> pa.Array:
    """Return a text such as "31 of 33 in region=eu" for each incident, or null. Their `starts` are in steps."""
    names, groups = roles.id_names, np.full(len(keys), None, object)
    failed, every = (_as_text(each, names) for each in (keys, all_keys.filter(~are_totals(all_keys))))
    subsets = [list(ids) for size in range(1, _MOST_IDS + 1) for ids in itertools.combinations(names, size)]
    sizes = [every.value_counts(ids) for ids in subsets if len(ids) < len(names)]
    order = np.argsort(starts, kind="stable")
    order = order[~are_totals(keys)[order] & ~np.isnan(starts[order])]
    for rows in np.split(order, np.flatnonzero(np.diff(starts[order]) > _TOGETHER) + 1):
        for members, text in _explained(failed.iloc[rows], sizes, len(every)):
            groups[members] = text
    return pa.array(groups, pa.string())


def _as_text(keys: pa.Array, names: list[str]) -> pd.DataFrame:
    return pa.table(decode_keys(keys, pa.struct([(name, pa.string()) for name in names])).flatten(), names).to_pandas()


def _explained(failed: pd.DataFrame, sizes: list[pd.Series], everything: int) -> Iterator[tuple[pd.Index, str]]:
    """Yield the group that best matches the failed series by F1, again and again, while half of one has failed."""
    while (count := len(distinct := failed.drop_duplicates())) > 1:
        best, members = 2 * count / (count + everything) * (2 * count >= everything), failed.index
        text = f"{count:,} of {everything:,} series"
        for size in sizes:
            hits = distinct.value_counts(names := list(size.index.names))
            whole = size.reindex(hits.index)
            scores = (2 * hits / (count + whole)).where((hits > 1) & (2 * hits >= whole), 0.0)
            if scores.max() > best:
                ids = scores.idxmax()
                best, members = scores.max(), failed.index[(failed[names] == list(ids)).all(axis=1)]
                text = f"{hits[ids]:,} of {whole[ids]:,} in {', '.join(map('='.join, zip(names, ids, strict=True)))}"
        if not best:
            return
        yield members, text
        failed = failed.drop(members)
