"""From BigQuery's options and functions to ours, with BigQuery's defaults."""

import warnings
from typing import Any

import pyarrow as pa

from ..errors import ArimaPlusWarning, SqlError, suggest
from ..ingest.names import find_column
from ..model.calls import METHODS
from ..model.model import Model
from ..options import LONG_NAMES, Options
from .dialect import ModelCall

_DEFAULT_TRAINING_HORIZON, _DEFAULT_FORECAST_HORIZON = 1000, 3
_CLOUD_OPTIONS = (
    "kms_key_name",
    "model_registry",
    "vertex_ai_model_id",
    "vertex_ai_model_version_aliases",
    "description",
    "labels",
)
_READER_OPTIONS = ("custom_holidays", "feature_cols", "decimal", "delimiter", "encoding", "sheet", "wide")
_OPTIONS = ("model_type", *LONG_NAMES, *(name for name in Options.model_fields if name not in _READER_OPTIONS))
_FUNCTIONS = [name.upper() for name in (*METHODS, "holiday_info")]


def notify(text: str) -> None:
    """Tell the user of something that did not stop the statement."""
    warnings.warn(text, ArimaPlusWarning, stacklevel=3)


def training_options(given: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """Return the options for `train`, checked, and whether the model has covariates."""
    options: dict[str, Any] = {"horizon": _DEFAULT_TRAINING_HORIZON}
    for name, value in given.items():
        if name in _CLOUD_OPTIONS:
            notify(f"{name.upper()} only has a meaning in Google Cloud, and was ignored.")
        elif name not in _OPTIONS:
            raise SqlError(f"There is no option {name.upper()}. {suggest(name.upper(), map(str.upper, _OPTIONS))}")
        else:
            options[LONG_NAMES.get(name, name)] = value
    kind = str(options.pop("model_type", None)).upper()
    if kind not in ("ARIMA_PLUS", "ARIMA_PLUS_XREG"):
        raise SqlError("MODEL_TYPE must be given, as 'ARIMA_PLUS' or 'ARIMA_PLUS_XREG'.")
    if not options.get("timestamp_col") or not options.get("data_col"):
        raise SqlError("Name the columns with TIME_SERIES_TIMESTAMP_COL and TIME_SERIES_DATA_COL.")
    if isinstance(order := options.get("non_seasonal_order"), dict):
        options["non_seasonal_order"] = [order.get(name) for name in "pdq"]
    Options.parse(options | {"feature_cols": ["\0"] if kind.endswith("XREG") else []})
    return options, kind.endswith("XREG")


def with_features(options: dict[str, Any], has_covariates: bool, names: list[str]) -> dict[str, Any]:
    """Make every other selected column a covariate, if the model has any."""
    parsed = Options.parse(options | {"l2_reg": None})
    roles = (parsed.timestamp_col, parsed.data_col, parsed.holiday_region_col, *parsed.id_cols)
    used = {find_column(names, name) for name in roles if name}
    others = [name for at, name in enumerate(names) if at not in used]
    if has_covariates and not others and None not in used:
        raise SqlError("ARIMA_PLUS_XREG needs a covariate. Select another column, or use ARIMA_PLUS.")
    if others and not has_covariates:
        notify(f"ARIMA_PLUS ignored the columns {others}. ARIMA_PLUS_XREG would use them as covariates.")
    return options | {"feature_cols": others if has_covariates else []}


def call_function(call: ModelCall, model: Model, data: pa.Table | None) -> pa.Table:
    """Return the result of an `ML.` function."""
    if call.function not in _FUNCTIONS:
        raise SqlError(f"There is no function ML.{call.function}. {suggest(call.function, _FUNCTIONS)}")
    method, entity, settings = call.function.lower(), model._entity, dict(call.settings)
    if method == "holiday_info" and (settings or data is not None):
        raise SqlError("ML.HOLIDAY_INFO takes only a model.")
    if method == "evaluate" and data is None:
        method, settings = "arima_evaluate", {}
    if method in ("forecast", "explain_forecast"):
        settings.setdefault(
            "horizon", min(_DEFAULT_FORECAST_HORIZON, entity.options["horizon"] or _DEFAULT_FORECAST_HORIZON)
        )
    if method == "arima_evaluate":
        settings.setdefault("show_all_candidate_models", not entity.columns.id_names)
    for name in settings.keys() & {"self", "method", "series", "data"}:
        raise SqlError(f"ML.{call.function} has no setting {name}. Select rows with WHERE.")
    return model._table(method, None, data, **settings)
