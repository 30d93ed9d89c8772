"""The OpenAPI description of the service."""

from typing import Any

from .._version import __version__
from ..model.wire import ARROW
from ..options import Options
from .protocol import CODES, ROUTES, FitRequest, error_body

_NUMBER, _TEXT, _INTEGER = {"type": ["number", "null"]}, {"type": "string"}, {"type": "integer"}
_TIME = {"type": "string", "description": "ISO 8601, with an offset if the training data had a zone."}
_BOUNDS = ("prediction_interval_lower_bound", "prediction_interval_upper_bound")
_COMPONENTS = "trend holiday_effect spikes_and_dips step_changes residual".split()  # noqa: SIM905
_SEASONS = [f"seasonal_period_{name}" for name in ("yearly", "quarterly", "monthly", "weekly", "daily")]
_ROWS: dict[str, Any] = {
    "forecast": {"forecast_timestamp": _TIME}
    | dict.fromkeys(("forecast_value", "standard_error", "confidence_level", *_BOUNDS), _NUMBER)
    | {name.replace("prediction", "confidence"): _NUMBER for name in _BOUNDS},
    "explain": {"time_series_timestamp": _TIME, "time_series_type": {"enum": ["history", "forecast"]}}
    | dict.fromkeys(("time_series_data", "time_series_adjusted_data", "standard_error", "confidence_level"), _NUMBER)
    | dict.fromkeys((*_BOUNDS, *_COMPONENTS, *_SEASONS), _NUMBER),
    "anomalies": {"is_anomaly": {"type": ["boolean", "null"]}, "unscored_reason": {"type": ["string", "null"]}}
    | dict.fromkeys(("lower_bound", "upper_bound", "anomaly_probability"), _NUMBER),
}
_ALERTS = {"alert_score": _NUMBER, "is_alert": {"type": ["boolean", "null"]}} | {
    name: {"type": ["string", "null"]} for name in ("incident_id", "anomaly_kind")
}
_ROWS["monitor"] = _ROWS["anomalies"] | _ALERTS
_EFFECTS = ("absolute_effect", "absolute_effect_lower_bound", "absolute_effect_upper_bound", "relative_effect")
_ROWS["causal-effect"] = {"points": _INTEGER, "status": _TEXT} | dict.fromkeys(
    ("p_value", "prob_causal_effect", *_EFFECTS, "actual_sum", "predicted_sum"), _NUMBER
)
_FLAG, _OBJECT, _NULLABLE_TEXT = {"type": "boolean"}, {"type": "object"}, {"type": ["string", "null"]}
_OBJECTS, _TEXTS = {"type": "array", "items": _OBJECT}, {"type": "array", "items": _TEXT}
_ROWS["change-points"] = {
    "begin_timestamp": _TIME,
    "end_timestamp": _TIME,
    "level_change": _NUMBER,
    "slope_change": _NUMBER,
}
_ROWS["sample-paths"] = {"forecast_timestamp": _TIME, "path": _INTEGER, "value": _NUMBER}
_ROWS["series"] = {"series": _OBJECT, "size": _NUMBER, "concern": _NULLABLE_TEXT, "children": _INTEGER}
_ROWS["overview"] = {"season": _TEXT, "place": _NUMBER, "label": _TEXT, "value": _NUMBER}
_ROWS |= {route: {} for route in ROUTES if route not in _ROWS}  # whose columns depend on the model or the request
_EXTRA_FIELDS: dict[str, Any] = {
    "ids": {"more": _FLAG},
    "monitor": {"state": _TEXT, "silent": _OBJECTS},
    "series": {"more": _FLAG},
    "overview": {"sentences": _TEXTS, "concern": _NULLABLE_TEXT, "ticks": _OBJECT, "assumed_data": _OBJECTS}
    | {"filled": {"type": "array", "items": _TEXTS}, "holidays": _OBJECT}
    | dict.fromkeys(("has_forecast", "has_components"), _FLAG),
}
_EXAMPLE_IDS = {"store": "north", "item": "tea"}
_EXAMPLES: dict[str, Any] = {
    **dict.fromkeys(("forecast", "explain"), {"series": [_EXAMPLE_IDS], "horizon": 7}),  # noqa: RUF024
    **dict.fromkeys(("monitor", "causal-effect"), {"data": [_EXAMPLE_IDS | {"date": "2025-01-06", "units": 41}]}),  # noqa: RUF024
    "series": {"search": "north", "order": "concern"},
}
_FIT_EXAMPLE = {"data": [{"date": f"2025-01-0{day}", "units": 40 + day} for day in range(1, 8)], "horizon": 3}
_SUMMARIES = {
    "evaluate": "The errors of the stored forecasts against actual values",
    "arima-evaluate": "Each series' trend model and components, or why it was not fitted",
    "arima-coefficients": "The coefficients of the trend models and of any covariates",
    "component-shares": "Each component's share of each history",
    "holiday-info": "The holidays that were offered to the fit",
    "ids": "The ids of the selected series, a page for each shard",
    "monitor": "Alerts and incidents among new rows, and the state for the next call",
    "change-points": "The changes of level and slope that were adjusted for",
    "series": "A page of the model's series, with their ids as text",
    "overview": "What drives one forecast, in words, and each season over one cycle",
    "track": "How each recent version's forecasts did, against the rows that came later",
    "forecast": "Forecasts with intervals, of steps or of their sums",
    "sample-paths": "Possible futures",
    "explain": "History and forecast, split into components",
    "anomalies": "How improbable each value is",
    "causal-effect": "The gap between new rows and the forecast, with an interval and a p-value",
}
_NAME = {
    "name": "name",
    "in": "path",
    "required": True,
    "description": "A model's name, optionally followed by @version or @alias.",
    "schema": {"type": "string", "pattern": r"^\w[\w.\-]*(@[\w\-]+)?$", "examples": ["sales", "sales@production"]},
}


def _object(properties: dict[str, Any], optional: tuple[str, ...] = (), **more: Any) -> dict[str, Any]:
    return {
        "type": "object",
        "properties": properties,
        "required": [name for name in properties if name not in optional],
        **more,
    }


def _operation(summary: str, schema: dict[str, Any], errors: tuple[int, ...], **more: Any) -> dict[str, Any]:
    failures = {
        str(status): {
            "description": CODES[status],
            "content": {"application/json": {"schema": {"$ref": "#/components/schemas/Error"}}},
        }
        for status in errors
    }
    success = {"description": summary, "content": {"application/json": {"schema": schema}}}
    return {"summary": summary, "responses": {"200": success, **failures}, **more}


def _post(summary: str, request: dict[str, Any], example: Any, route: str, more: dict[str, Any]) -> dict[str, Any]:
    rows = _object(_ROWS[route], description="Also holds the model's ids and periods, and any quantiles or alerts.")
    fields = {"model": _TEXT, "version": _INTEGER, "warnings": _TEXTS, "rows": {"type": "array", "items": rows}}
    answer = _object(fields | more, optional=("warnings", "state", "silent", "assumed_data"))
    body = {"content": {"application/json": {"schema": request, "example": example}}}
    operation = _operation(summary, answer, (401, 403, 404, 406, 413, 422, 503), requestBody=body)
    operation["responses"]["200"]["content"][ARROW] = {"schema": {"type": "string", "format": "binary"}}
    return operation


def _fit_schema() -> dict[str, Any]:
    schema = FitRequest.model_json_schema()
    return schema | {"properties": Options.model_json_schema()["properties"] | schema["properties"]}


def specification(with_token: bool) -> dict[str, Any]:
    """Return the document served at /openapi.json."""
    listed = _object({"name": _TEXT, "version": _INTEGER, "versions": _INTEGER, "aliases": {"type": "object"}})
    facts = _object(
        {"name": _TEXT, "version": _INTEGER, "id_cols": {"type": "array", "items": _TEXT}, "counts": {"type": "object"}}
    )
    status = _object({"status": _TEXT})
    paths = {
        "/healthz": {"get": _operation("The server is alive", status, (503,), security=[])},
        "/readyz": {"get": _operation("The server has reached its store", status, (503,), security=[])},
        "/v1/models": {
            "get": _operation(
                "The models in the registry", _object({"models": {"type": "array", "items": listed}}), (401, 503)
            )
        },
        "/v1/models/{name}": {
            "get": _operation("One version's columns, options and counts", facts, (401, 404, 503), parameters=[_NAME])
        },
        "/v1/models/{name}/versions": {
            "get": _operation(
                "The newest 100 versions, and any with an alias",
                _object({"versions": _OBJECTS}),
                (401, 404, 503),
                parameters=[_NAME],
            )
        },
    }
    paths["/v1/models/{name}/schema"] = {
        "get": _operation(
            "What the Python client needs to know of a version", _object({}), (401, 404, 503), parameters=[_NAME]
        )
    }
    for route, (_, request) in ROUTES.items():
        example = _EXAMPLES.get(route, {"series": _EXAMPLE_IDS})
        operation = _post(_SUMMARIES[route], request.model_json_schema(), example, route, _EXTRA_FIELDS.get(route, {}))
        paths[f"/v1/models/{{name}}/{route}"] = {"post": operation | {"parameters": [_NAME]}}
    summary = "Train on posted rows and forecast them. Nothing is stored"
    paths["/v1/forecast"] = {"post": _post(summary, _fit_schema(), _FIT_EXAMPLE, "forecast", {"notes": _TEXTS})}
    error = _object({"error": _object({"status": _INTEGER, "code": {"enum": list(CODES.values())}, "message": _TEXT})})
    return {
        "openapi": "3.1.0",
        "info": {"title": "arimaplus-ray", "version": __version__},
        "paths": paths,
        "security": [{"token": []}] if with_token else [],
        "components": {
            "schemas": {
                "Error": error | {"examples": [error_body(404, "There is no series store='west' in model 'sales'.")]}
            },
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
