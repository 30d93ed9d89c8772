"""From the options of CREATE MODEL to ours, with BigQuery's defaults."""

import warnings
from typing import Any

from ...errors import ArimaPlusWarning, SqlError, suggest
from ...ingest.names import require_column
from ...options import LONG_NAMES, Options

_DEFAULT_TRAINING_HORIZON = 1000
_MODEL_TYPES = ("ARIMA_PLUS", "ARIMA_PLUS_XREG", "ARIMA")  # the last is the first one's earlier name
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


def notify(text: str) -> None:
    """Tell the user of something that did not stop the statement."""
    warnings.warn(text, ArimaPlusWarning, stacklevel=3)


def training_options(given: dict[str, Any], silent: bool) -> tuple[dict[str, Any], bool]:
    """Return the options for `train`, checked, and whether the model has covariates."""
    options: dict[str, Any] = {"horizon": _DEFAULT_TRAINING_HORIZON}
    for name, value in given.items():
        if name in _CLOUD_OPTIONS:
            if not silent:
                notify(f"{name.upper()} only has a meaning in Google Cloud, and was ignored.")
        elif name not in _OPTIONS:
            raise SqlError(f"There is no option {name.upper()}. {suggest(name.upper(), map(str.upper, _OPTIONS))}")
        else:
            options[LONG_NAMES.get(name, name)] = value
    kind = str(options.pop("model_type", None)).upper()
    if kind not in _MODEL_TYPES:
        raise SqlError("MODEL_TYPE must be given, as 'ARIMA_PLUS', 'ARIMA_PLUS_XREG' or 'ARIMA'.")
    if not options.get("timestamp_col") or not options.get("data_col"):
        raise SqlError("Name the columns with TIME_SERIES_TIMESTAMP_COL and TIME_SERIES_DATA_COL.")
    if isinstance(order := options.get("non_seasonal_order"), dict):
        options["non_seasonal_order"] = [order.get(name) for name in "pdq"]
    Options.parse(options | {"feature_cols": ["\0"] if kind.endswith("XREG") else []})
    return options, kind.endswith("XREG")


def with_features(options: dict[str, Any], has_covariates: bool, names: list[str], silent: bool) -> dict[str, Any]:
    """Make every other selected column a covariate, if the model has any."""
    parsed = Options.parse(options | {"l2_reg": None})
    roles = (parsed.timestamp_col, parsed.data_col, parsed.holiday_region_col, parsed.available_col, *parsed.id_cols)
    used = {require_column(names, name, "the training query") for name in roles if name}
    others = [name for at, name in enumerate(names) if at not in used]
    if has_covariates and not others:
        raise SqlError("ARIMA_PLUS_XREG needs a covariate. Select another column, or use ARIMA_PLUS.")
    if others and not (has_covariates or silent):
        notify(f"ARIMA_PLUS ignored the columns {others}. ARIMA_PLUS_XREG would use them as covariates.")
    return options | {"feature_cols": others if has_covariates else []}
