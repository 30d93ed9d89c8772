"""The functions that take a table in place of a model. Each trains a temporary model and queries it."""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...components import SEASONS
from ...errors import SqlError, suggest
from ...model.query import Query
from ..catalog import UNKNOWN
from ..syntax.statements import TableCall
from .fitted import Fitted, Roles
from .options import notify

_MAX_STEPS, _DEFAULT_STEPS = 10_000, 1024
_COLUMNS = ("data_col", "timestamp_col", "id_cols")
_TIMESFM_SETTINGS = ("model", "context_window")
_COUNTS = ("horizon", "context_window", "target_last_n_points", "num_post_intervention_points", "smoothing_window_size")
_INTERVAL = ("confidence_level", "prediction_interval_lower_bound", "prediction_interval_upper_bound")


def _columns_named(table: pa.Table, names: Sequence[str]) -> dict[str, Any]:
    return {name: table[name] for name in names}


def _to_micros(value: Any, name: str) -> int:
    try:
        return int(pd.Timestamp(value if isinstance(value, str) else "?").as_unit("us").asm8.view("i8"))
    except ValueError:
        raise SqlError(f"{name} must be a TIMESTAMP, and not {value!r}.") from None


def _horizon_covering(roles: Roles, later: pa.Table) -> int:
    """Return a horizon that covers later rows, even with gaps among them."""
    return min(_DEFAULT_STEPS + int(roles.rank(later, from_end=False).max(initial=0)), _MAX_STEPS)


def _components(fitted: Fitted, table: pa.Table, horizon: int, parts: dict[str, str]) -> pa.Table:
    """Return the ids, time, value and the `parts` of `explain_forecast`; only the history if `horizon` is 0."""
    roles, rows = fitted.roles, fitted.ask("explain_forecast")
    rows = rows if horizon else rows.filter(pc.field("time_series_type") == "history")
    times = rows["time_series_timestamp"]
    columns = {
        roles.time: times.cast(pa.date32()) if pa.types.is_date(table[roles.time].type) else times,
        "time_series_type": rows["time_series_type"],
        roles.value: rows["time_series_data"],
    }
    return fitted.finished(rows, columns | {name: rows[ours] for name, ours in parts.items()}, "status")


def _trend(
    roles: Roles,
    table: pa.Table,
    *,
    horizon: int = 0,
    smoothing_window_size: int = 5,
    adjust_step_changes: bool = False,
) -> pa.Table:
    options = {"trend_smoothing_window_size": smoothing_window_size, "adjust_step_changes": adjust_step_changes}
    return _components(roles.fit(table, horizon=horizon or 1, **options), table, horizon, {"trend": "trend"})


def _seasonality(roles: Roles, table: pa.Table, *, horizon: int = 0, seasonalities: Sequence[str] = ()) -> pa.Table:
    """Run ML.SEASONALITY. It has columns only for calendar periods, such as weekly and yearly."""
    named = [str(name).lower() for name in ([seasonalities] if isinstance(seasonalities, str) else seasonalities)]
    for name in set(named) - set(SEASONS):
        raise SqlError(f"There is no seasonality {name.upper()}. {suggest(name.upper(), map(str.upper, SEASONS))}")
    fitted = roles.fit(table, horizon=horizon or 1, **({"seasonalities": named} if named else {}))
    parts = {name: f"seasonal_period_{name}" for name in reversed(SEASONS) if name in named or not named}
    return _components(fitted, table, horizon, parts)


def _change_points(roles: Roles, table: pa.Table) -> pa.Table:
    fitted = roles.fit(table, horizon=1)
    changes, points = fitted.ask("change_points"), fitted.ask("explain_forecast")
    of_changes, of_points = roles.numbers(changes, points)
    times, values = roles.micros(points, "time_series_timestamp"), points["time_series_data"].to_numpy()
    rows_of, metrics = pd.Series(of_points).groupby(of_points).indices, []
    ends = [roles.micros(changes, name) for name in ("begin_timestamp", "end_timestamp")]
    for number, begin, end in zip(of_changes, *ends, strict=True):
        own = rows_of[number]
        window = values[own[(times[own] >= begin) & (times[own] <= end)]]
        spread = window.std(ddof=1) if len(window) > 1 else None
        metrics.append((window.mean(), window.min(), window.max(), spread, len(window)))
    kind = pa.struct([*((name, pa.float64()) for name in ("avg", "min", "max", "stddev")), ("count", pa.int64())])
    columns = _columns_named(changes, ["begin_timestamp", "end_timestamp"]) | {"metrics": pa.array(metrics, kind)}
    return fitted.finished(changes, columns, "status", every_series=True)


def _causal_effect(
    roles: Roles,
    table: pa.Table,
    *,
    intervention_timestamp: str,
    confidence_level: float = 0.95,
    output_time_series: bool = False,
    num_post_intervention_points: int = _MAX_STEPS,
) -> pa.Table:
    is_post = roles.micros(table) >= _to_micros(intervention_timestamp, "intervention_timestamp")
    if is_post.all() or not is_post.any():
        raise SqlError("intervention_timestamp must have rows before it, and rows from it on.")
    before, after = table.filter(~is_post), table.filter(is_post)
    after = after.filter(roles.rank(after, from_end=False) <= num_post_intervention_points)
    fitted = roles.fit(before, horizon=_horizon_covering(roles, after))
    effects = fitted.ask("causal_effect", after, confidence_level=confidence_level)
    summary = ("p_value", "prob_causal_effect", "absolute_effect", "relative_effect", "status")
    if not output_time_series:
        return fitted.finished(effects, _columns_named(effects, summary), "status")
    compared = fitted.ask("causal_effect", after, confidence_level=confidence_level, output_time_series=True)
    earlier = before.cast(compared.select(before.column_names).schema, safe=False)
    rows = pa.concat_tables([earlier, compared], promote_options="default")
    rows = rows.append_column("is_post_intervention", pa.array(np.arange(len(rows)) >= len(earlier)))
    rows = rows.sort_by([(name, "ascending") for name in (*roles.ids, roles.time)])
    of_rows, of_effects = roles.numbers(rows, effects)
    effects = effects.take(pc.index_in(of_rows, pa.array(of_effects)))
    points = (roles.time, "is_post_intervention", roles.value, f"predicted_{roles.value}", "lower_bound", "upper_bound")
    return fitted.finished(rows, _columns_named(rows, points) | _columns_named(effects, summary), "status")


def _steps_until(roles: Roles, table: pa.Table, end: int) -> int:
    """Return enough steps for every series to reach a time. Steps vary, as months and weekends do, hence the margin."""
    times = roles.micros(roles.fit(table, horizon=7).ask("forecast"), "forecast_timestamp").reshape(-1, 7)
    steps = ((end - times[:, 0]) / np.diff(times).min(axis=1)).max(initial=0) + 1
    if steps > _MAX_STEPS:
        raise SqlError(f"forecast_end_timestamp lies more than {_MAX_STEPS:,} steps ahead.")
    return min(math.ceil(1.15 * steps), _MAX_STEPS)


def _forecast(
    roles: Roles,
    table: pa.Table,
    *,
    horizon: int | None = None,
    forecast_end_timestamp: str | None = None,
    confidence_level: float = 0.95,
    output_historical_time_series: bool = False,
) -> pa.Table:
    end = None if forecast_end_timestamp is None else _to_micros(forecast_end_timestamp, "forecast_end_timestamp")
    if end is not None and horizon is not None:
        raise SqlError("Give horizon or forecast_end_timestamp, not both.")
    steps = _steps_until(roles, table, end) if end is not None else 10 if horizon is None else horizon
    fitted = roles.fit(table, horizon=steps, point_forecast="median")
    rows = fitted.ask("forecast", confidence_level=confidence_level)
    rows = rows if end is None else rows.filter(roles.micros(rows, "forecast_timestamp") <= end)
    names = ["forecast_timestamp", "forecast_value"]
    if output_historical_time_series:
        history = table.rename_columns([*roles.ids, *names]).cast(rows.select([*roles.ids, *names]).schema, safe=False)
        rows = pa.concat_tables([history, rows], promote_options="default")
        kinds = np.where(np.arange(len(rows)) < len(history), "history", "forecast")
        rows = rows.append_column("time_series_type", pa.array(kinds, pa.string()))
        rows = rows.sort_by([(name, "ascending") for name in (*roles.ids, names[0])])
        rows = rows.rename_columns({names[0]: "time_series_timestamp", names[1]: "time_series_data"})
        names = ["time_series_type", "time_series_timestamp", "time_series_data"]
    return fitted.finished(rows, _columns_named(rows, [*names, *_INTERVAL]), "ai_forecast_status")


def _detect_anomalies(
    roles: Roles, history: pa.Table, target: pa.Table, *, anomaly_prob_threshold: float = 0.95
) -> pa.Table:
    fitted = roles.fit(history, horizon=_horizon_covering(roles, target))
    rows = fitted.ask("detect_anomalies", target, anomaly_prob_threshold=anomaly_prob_threshold)
    columns = {"time_series_timestamp": rows[roles.time], "time_series_data": rows[roles.value]}
    columns |= _columns_named(rows, ["is_anomaly", "lower_bound", "upper_bound", "anomaly_probability"])
    status = "ai_detect_anomalies_status"
    return _null_on_success(fitted.finished(rows, columns | {status: rows["unscored_reason"]}, status))


def _evaluate(roles: Roles, history: pa.Table, actuals: pa.Table, *, horizon: int = _DEFAULT_STEPS) -> pa.Table:
    fitted = roles.fit(history, horizon=horizon, point_forecast="median")
    rows = fitted.ask("evaluate", actuals)
    errors = [name for name in rows.column_names if name.endswith("_error") and name not in roles.ids]
    return _null_on_success(fitted.finished(rows, _columns_named(rows, errors), "ai_evaluate_status"))


def _null_on_success(result: pa.Table) -> pa.Table:
    """Empty the last column's empty text. BigQuery's examples show NULL there, though its reference says otherwise."""
    status = pc.if_else(pc.equal(result[-1], ""), None, result[-1])
    return result.set_column(result.num_columns - 1, result.column_names[-1], status)


MODEL_FREE: dict[str, Callable[..., pa.Table]] = {
    "ML.TREND": _trend,
    "ML.SEASONALITY": _seasonality,
    "ML.DETECT_CHANGE_POINTS": _change_points,
    "AI.CAUSAL_EFFECT": _causal_effect,
    "AI.FORECAST": _forecast,
    "AI.DETECT_ANOMALIES": _detect_anomalies,
    "AI.EVALUATE": _evaluate,
}
_TIMESFM_FUNCTIONS = ("AI.FORECAST", "AI.DETECT_ANOMALIES", "AI.EVALUATE")
_TARGETS = ("target_last_n_points", "target_start_timestamp")


def _checked_settings(call: TableCall) -> dict[str, Any]:
    """Check a call, and return the settings that its function takes."""
    _, *parameters = inspect.signature(MODEL_FREE[call.function]).parameters.values()
    own = {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}
    known = [*_COLUMNS, *own, *_TIMESFM_SETTINGS * (call.function in _TIMESFM_FUNCTIONS)]
    known += _TARGETS * (call.function == "AI.DETECT_ANOMALIES")
    for name in call.settings.keys() - set(known):
        raise SqlError(f"{call.function} has no argument {name} here. {suggest(name, known)}")
    for name in (*_COLUMNS[:2], *(name for name in own if own[name] is inspect.Parameter.empty)):
        if call.settings.get(name) is None:
            raise SqlError(f"{call.function} needs the argument {name} => ...")
    tables = len(parameters) - len(own)
    if call.model or len(call.inputs) + len(call.settings.keys() & set(_TARGETS)) != tables or not call.inputs:
        choice = f" (or one, and {' or '.join(_TARGETS)})" * (call.function == "AI.DETECT_ANOMALIES")
        raise SqlError(f"{call.function} takes {'one table' if tables == 1 else 'two tables'}{choice}, and no model.")
    for name, value in call.settings.items():
        least = 0 if own.get(name) == 0 else 1
        if name in _COUNTS and (type(value) is not int or value < least):
            raise SqlError(f"{name} must be a whole number of at least {least}, and not {value!r}.")
        if isinstance(own.get(name), bool) and not isinstance(value, bool):
            raise SqlError(f"{name} must be TRUE or FALSE, and not {value!r}.")
        if name in ("confidence_level", "anomaly_prob_threshold"):
            Query(**{name: value})
    return {name: value for name, value in call.settings.items() if name in own}


def _split_off_target(roles: Roles, table: pa.Table, settings: dict[str, Any]) -> list[pa.Table]:
    if "target_last_n_points" in settings:
        is_target = roles.rank(table, from_end=True) <= settings["target_last_n_points"]
    else:
        is_target = roles.micros(table) > _to_micros(settings["target_start_timestamp"], "target_start_timestamp")
    return [table.filter(~is_target), table.filter(is_target)]


def call_without_model(call: TableCall, inputs: list[pa.Table], training: dict[str, Any], checking: bool) -> pa.Table:
    """Return a function's result, or while `checking` only check its arguments."""
    own, settings = _checked_settings(call), call.settings
    if any(table is UNKNOWN for table in inputs):
        return UNKNOWN
    roles = Roles.find(inputs[0], settings, training)
    tables = [roles.own(table) for table in inputs]
    if checking:
        return UNKNOWN
    if call.function in _TIMESFM_FUNCTIONS:
        notify(f"{call.function} is answered by this package's own model, and not by TimesFM.")
    if settings.keys() & set(_TARGETS):
        tables = _split_off_target(roles, tables[0], settings)
    if window := settings.get("context_window"):
        tables[0] = tables[0].filter(roles.rank(tables[0], from_end=True) <= window)
    return MODEL_FREE[call.function](roles, *tables, **own)
