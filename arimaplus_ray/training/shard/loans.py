"""Describe in words which pooled priors each series used, and from which group."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import as_lists, whole
from ...ingest.keys import decode_keys, name_groups
from ...ingest.layout import Columns
from ...stages.state import State


def loan_texts(state: State, keys: pa.Array, columns: Columns) -> pa.Array:
    """Return a list for each series, of texts such as "yearly shape from department=7"."""
    if not state.loans:
        return as_lists(pa.array([], pa.string()), np.zeros(len(keys), np.int64))
    series = [loan.series for loan in state.loans]
    lenders = (name_groups(decode_keys(keys.take(loan.series), columns.ids), loan.sources) for loan in state.loans)
    texts = [
        pc.binary_join_element_wise(loan.what, own, " from ") for loan, own in zip(state.loans, lenders, strict=True)
    ]
    loans = pa.table({"series": np.concatenate(series), "text": pa.concat_arrays(texts)})
    loans = loans.group_by(["series", "text"]).aggregate([]).sort_by([("series", "ascending"), ("text", "descending")])
    return as_lists(whole(loans["text"]), np.bincount(loans["series"].to_numpy(), minlength=len(keys)))
