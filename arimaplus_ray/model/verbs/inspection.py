"""`arima_evaluate`, `arima_coefficients` and `change_points`: what was fitted."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import as_lists, owners, ranges, unpack
from ...components import SEASONS
from ...ingest.keys import are_totals
from ..derived.effect_forms import effect_columns
from ..new_rows import NewRows
from ..query import Query
from ..stored.block import Block, Points, Result
from ..stored.entity import Entity

_CANDIDATE_COLUMNS = {
    "non_seasonal_p": "p",
    "non_seasonal_d": "d",
    "non_seasonal_q": "q",
    "has_drift": "has_drift",
    "log_likelihood": "log_likelihood",
    "AIC": "aic",
    "variance": "variance",
}
_SEASON_LISTS = pa.array(
    [[name.upper() for bit, name in enumerate(SEASONS) if mask >> bit & 1] or ["NO_SEASONALITY"] for mask in range(32)]
)


def arima_evaluate(entity: Entity, block: Block, query: Query, rows: NewRows | None) -> Result:
    """Return the columns of ML.ARIMA_EVALUATE. A series without a model of its own still has one row."""
    series = np.arange(block.size)
    stored = {name: block.arrow(name) for name in (*_CANDIDATE_COLUMNS.values(), "weight")}
    if query.show_all_candidate_models:
        owner, records = block.records("candidates")
        counts = np.bincount(owner, minlength=block.size)
        series = np.repeat(series, np.maximum(counts, 1))
        places = pa.array(ranges(np.cumsum(counts) - counts, np.maximum(counts, 1)), mask=counts[series] == 0)
        stored = {name: records.field(name).take(places) for name in stored}
    columns = {name: stored[field] for name, field in _CANDIDATE_COLUMNS.items()}
    weight = pc.multiply(stored["weight"], pa.array(_arima_weights(block)[series]))
    columns |= {name: column.cast(pa.int64()) for name, column in columns.items() if pa.types.is_integer(column.type)}
    columns["seasonal_periods"] = _season_names(block).take(series)
    columns |= {
        name: block.arrow(name).take(series)
        for name in ("has_holiday_effect", "has_spikes_and_dips", "has_step_changes")
    }
    columns["error_message"] = block.arrow("error").fill_null("").take(series)
    columns |= {"weight": weight, "forecast_from": _describe_members(block, entity.is_reconciled).take(series)}
    columns |= {f"is_{name}": block.arrow(name).take(series) for name in ("multiplicative", "intermittent")}
    offsets, loans = unpack(block.arrow("borrowed"))
    columns |= {"is_stopped": block["stopped"][series], "borrowed": as_lists(loans, np.diff(offsets)).take(series)}
    return Result(series, columns)


def _arima_weights(block: Block) -> np.ndarray:
    """Return the share of each series' forecast that its ARIMA models made."""
    return (1.0 - block["profile_weight"]) * ~(block.is_zero_for_good | block["young"] | block.are_running_totals)


def _season_names(block: Block) -> pa.Array:
    """List each series' calendar seasons, and then its own periods."""
    calendar, (own_series, own) = _SEASON_LISTS.take(block.arrow("seasons")), block.records("cycle_names")
    if not len(own):
        return calendar
    offsets, names = unpack(calendar)
    series = owners(np.diff(offsets))
    kept = (block["seasons"][series] > 0) | ~np.isin(series, own_series)  # NO_SEASONALITY gives way
    series, names = np.append(series[kept], own_series), pa.concat_arrays([names.filter(pa.array(kept)), own])
    counts = np.bincount(series, minlength=block.size)
    return as_lists(names.take(np.argsort(series, kind="stable")), counts, counts > 0)


def _describe_members(block: Block, is_reconciled: bool) -> pa.Array:
    """Spell out the weighted models behind each forecast."""
    owner, members = block.records("members")
    p, q = (pc.list_value_length(members.field(f"{part}_coefficients")).cast(pa.string()) for part in ("ar", "ma"))
    d, method = members.field("d"), members.field("method")
    drifts = pc.and_(pc.equal(d, 1), pc.not_equal(members.field("intercept_or_drift"), 0))
    origin = pc.if_else(pc.equal(method, "search"), "", pc.binary_join_element_wise(" [", method, "]", ""))
    weights = _two_places(members.field("weight").to_numpy() * _arima_weights(block)[owner])
    words = (
        weights,
        " ARIMA(",
        p,
        ",",
        d.cast(pa.string()),
        ",",
        q,
        ")",
        pc.if_else(drifts, " with drift", ""),
        origin,
    )
    counts = np.bincount(owner, minlength=block.size)
    texts = pc.binary_join(as_lists(pc.binary_join_element_wise(*words, ""), counts), " + ")
    profiles = pc.binary_join_element_wise(_two_places(block["profile_weight"]), " profile regression + ", texts, "")
    texts = pc.if_else(pa.array(block["profile_weight"] > 0), profiles, texts)
    texts = pc.if_else(pa.array(block["young"]), "1.00 short-history model", texts)
    texts = pc.if_else(pa.array(block.are_running_totals), "the last value, and a forecast of the increments", texts)
    may_return = pc.binary_join_element_wise(texts, "if it comes back: the series has probably stopped", ", ")
    texts = pc.if_else(pa.array(block["stopped"]), may_return, texts)
    texts = pc.if_else(pa.array(block.is_zero_for_good), "zero, because the series has stopped", texts)
    summed = "the sum of its children" + ", after reconciling" * is_reconciled
    failed = block.arrow("failed_children").cast(pa.string())
    lacking = pc.binary_join_element_wise(f"{summed}, without", failed, "that could not be fitted", " ")
    texts = pc.if_else(pa.array(are_totals(block.arrow("key"))), summed, texts)
    texts = pc.if_else(pa.array(block["failed_children"] > 0), lacking, texts)
    return pc.if_else(block.arrow("error").is_null(), texts, "")


def _two_places(weights: np.ndarray) -> pa.Array:
    return pc.round(pa.array(weights), 2).cast(pa.decimal128(3, 2), safe=False).cast(pa.string())


def arima_coefficients(entity: Entity, block: Block, query: Query, rows: NewRows | None) -> Result:
    """Return the columns of ML.ARIMA_COEFFICIENTS: with covariates, a row for each and one for the intercept."""
    features = block.columns.features
    owner, members = block.records("members")
    modelled, firsts = np.unique(owner, return_index=True)  # the search's best candidate comes first
    is_leaf = ~are_totals(block.arrow("key"))[modelled]  # a total's effects are its children's
    modelled, firsts, per_series = modelled[is_leaf], firsts[is_leaf], len(features) + 1
    series = np.repeat(modelled, per_series)
    best = members.take(np.repeat(firsts, per_series))
    columns = {name: best.field(name) for name in ("ar_coefficients", "ma_coefficients", "intercept_or_drift")}
    if features:
        columns |= effect_columns(block, modelled)
    return Result(series, columns | {"members": block.arrow("members").take(series)})


def change_points(entity: Entity, block: Block, query: Query, rows: NewRows | None) -> Result:
    """Return each adjusted change: the points that it spans, and how level and slope differ after it."""
    series, records = block.records("changes")
    begin, end = (Points(series, records.field(name).to_numpy().astype(np.int64)) for name in ("begin", "end"))
    columns = {
        "begin_timestamp": block.timestamps(begin),
        "end_timestamp": block.timestamps(end),
        "level_change": records.field("level"),
        "slope_change": records.field("slope"),
    }
    return Result(series, columns)
