"""Each covariate's effect as `arima_coefficients` reports it: its form in words, and its weights."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import as_lists
from ..stored.block import Block
from ..stored.terms import BORROWED, GATE, LOGARITHM, SEGMENT, VALUE
from .attribution import stored_terms


def effect_columns(block: Block, modelled: np.ndarray) -> dict[str, object]:
    """Return a row for each covariate of each `modelled` series, and one for its intercept."""
    features, terms, records = block.columns.features, stored_terms(block), block.records("weights")[1]
    each, count = len(features) + 1, len(modelled) * (len(features) + 1)
    rows = np.searchsorted(modelled, terms["series"]) * each + terms["feature"]
    is_category = records.field("category").is_valid().to_numpy(zero_copy_only=False)

    def having(chosen: np.ndarray) -> np.ndarray:
        return np.bincount(rows, chosen, count) > 0

    own, is_straight = terms["proportional"] != BORROWED, (terms["kind"] == VALUE) & (terms["wave"] == 0)
    words = {
        "linear": having(is_straight & (terms["proportional"] == 0)),
        "proportional": having((terms["proportional"] > 0) & (terms["kind"] != LOGARITHM)),
        "elasticity": having(terms["kind"] == LOGARITHM),
        "curved": having(terms["kind"] == SEGMENT),
        "by time of day": having(terms["wave"] > 0),
        "closes the series": having(terms["kind"] == GATE),
        "borrowed": having(~own),
    }
    weights = np.bincount(rows, terms["weight"] * ~is_category * (terms["wave"] == 0), count).astype(float)
    weights[each - 1 :: each] = block["intercept"][modelled]
    is_mixed = words["linear"] & words["proportional"]
    no_weight = np.tile([*block.columns.categorical, False], len(modelled)) | words["curved"] | is_mixed
    order = np.flatnonzero(is_category & (terms["kind"] != GATE))
    order = order[np.argsort(rows[order], kind="stable")]
    pairs = pa.StructArray.from_arrays([records.field(name) for name in ("category", "weight")], ["category", "weight"])
    return {
        "processed_input": pa.array([*features, "__INTERCEPT__"]).take(np.arange(count) % each),
        "weight": pa.array(weights, mask=no_weight),
        "category_weights": as_lists(pairs.take(order), np.bincount(rows[order], minlength=count)),
        "form": pc.if_else(pa.array(np.arange(count) % each < len(features)), _form_labels(words), None),
    }


def _form_labels(words: dict[str, np.ndarray]) -> pa.Array:
    masks, which = np.unique(
        np.sum([flags << bit for bit, flags in enumerate(words.values())], axis=0), return_inverse=True
    )
    texts = [", ".join(word for bit, word in enumerate(words) if mask >> bit & 1) or "left out" for mask in masks]
    return pa.array(texts, pa.string()).take(which)
