"""Describe in words which pooled priors each series used, and from which group."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import as_lists, whole
from ...ingest.keys import decode_keys
from ...ingest.layout import Columns
from ...stages.state import State


def loan_texts(state: State, keys: pa.Array, columns: Columns) -> pa.Array:
    """Return a list for each series, of texts such as "yearly shape from department=7"."""
    if not state.loans:
        return as_lists(pa.array([], pa.string()), np.zeros(len(keys), np.int64))
    series, texts = [np.empty(0, np.int64)], [pa.array([], pa.string())]
    for loan in state.loans:
        for source in np.unique(loan.sources).tolist():
            series.append(loan.series[loan.sources == source])
            lender = pa.repeat("the whole table", len(series[-1]))
            if source >= 0:
                values = decode_keys(keys.take(series[-1]), columns.ids).field(source).cast(pa.string())
                lender = pc.binary_join_element_wise(columns.id_names[source], values, "=")
            texts.append(pc.binary_join_element_wise(loan.what, lender, " from "))
    loans = pa.table({"series": np.concatenate(series), "text": pa.concat_arrays(texts)})
    loans = loans.group_by(["series", "text"]).aggregate([]).sort_by([("series", "ascending"), ("text", "descending")])
    return as_lists(whole(loans["text"]), np.bincount(loans["series"].to_numpy(), minlength=len(keys)))
