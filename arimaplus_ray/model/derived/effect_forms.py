"""Each covariate's effect as `arima_coefficients` reports it: its form in words, and its weights."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import as_lists
from ...ingest.keys import name_groups
from ..stored.block import Block, nullable
from ..stored.terms import BORROWED, GATE, LAGS, LOGARITHM, SEGMENT, VALUE, lag_weights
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
        "delayed": having(terms["lag"] > 0),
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
        **_delays(terms, rows, count),
        **_loans(block, terms, rows, count),
    }


def _delays(terms: dict[str, np.ndarray], rows: np.ndarray, count: int) -> dict[str, pa.Array]:
    """Return the mean lag, in steps, of the part of each effect that is delayed."""
    delayed, steps = np.flatnonzero(terms["lag"]), np.full(count, np.nan)
    steps[rows[delayed]] = lag_weights(terms["lag"][delayed], terms["decay"][delayed]) @ np.arange(LAGS + 1)
    return {"delay": nullable(steps)}


def _loans(block: Block, terms: dict[str, np.ndarray], rows: np.ndarray, count: int) -> dict[str, pa.Array]:
    """Return the share of each effect that came from other series, and their group. Of several, the largest loan."""
    lent = np.flatnonzero((terms["proportional"] == BORROWED) & ~np.isnan(terms["borrowed_share"]))
    lent = lent[np.lexsort((terms["borrowed_share"][lent], rows[lent]))]
    lent = lent[np.diff(rows[lent], append=count) > 0]
    ids = block.arrow("ids").take(terms["series"][lent])
    groups, places = name_groups(ids, terms["source"][lent]), np.full(count, -1)
    places[rows[lent]] = np.arange(lent.size)
    found = {"borrowed_share": pa.array(terms["borrowed_share"][lent].astype(float)), "borrowed_from": groups}
    return {name: values.take(pa.array(places, mask=places < 0)) for name, values in found.items()}


def _form_labels(words: dict[str, np.ndarray]) -> pa.Array:
    masks, which = np.unique(
        np.sum([flags << bit for bit, flags in enumerate(words.values())], axis=0), return_inverse=True
    )
    texts = [", ".join(word for bit, word in enumerate(words) if mask >> bit & 1) or "left out" for mask in masks]
    return pa.array(texts, pa.string()).take(which)
