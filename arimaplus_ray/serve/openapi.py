"""The OpenAPI description of the service."""

from typing import Any

from .._version import __version__
from .protocol import ARROW, CODES, ROUTES, error_body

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
_EXTRA_FIELDS: dict[str, Any] = {
    "monitor": {"state": _TEXT, "silent": _OBJECTS},
    "series": {"more": _FLAG},
    "overview": {"sentences": _TEXTS, "concern": _NULLABLE_TEXT, "ticks": _OBJECT, "assumed_data": _OBJECTS}
    | dict.fromkeys(("has_forecast", "has_components"), _FLAG),
}
_EXAMPLE_IDS = {"store": "north", "item": "tea"}
_EXAMPLES: dict[str, Any] = {
    **dict.fromkeys(("forecast", "explain"), {"series": [_EXAMPLE_IDS], "horizon": 7}),  # noqa: RUF024
    **dict.fromkeys(("monitor", "causal-effect"), {"data": [_EXAMPLE_IDS | {"date": "2025-01-06", "units": 41}]}),  # noqa: RUF024
    "series": {"search": "north", "order": "concern"},
}
_SUMMARIES = {
    "monitor": "Alerts and incidents among new rows, and the state for the next call",
    "change-points": "The changes of level and slope that were adjusted for",
    "series": "A page of the model's series, with their ids as text",
    "overview": "What drives one forecast, in words, and each season over one cycle",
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
    for route, (_, request) in ROUTES.items():
        rows = _object(_ROWS[route], description="Also holds the model's ids and periods, and any quantiles or alerts.")
        answer = _object(
            {
                "model": _TEXT,
                "version": _INTEGER,
                "warnings": {"type": "array", "items": _TEXT},
                "rows": {"type": "array", "items": rows},
                **_EXTRA_FIELDS.get(route, {}),
            },
            optional=("warnings", "silent", "assumed_data"),
        )
        example = _EXAMPLES.get(route, {"series": _EXAMPLE_IDS})
        body = {"content": {"application/json": {"schema": request.model_json_schema(), "example": example}}}
        operation = _operation(
            _SUMMARIES[route], answer, (401, 404, 406, 413, 422, 503), parameters=[_NAME], requestBody=body
        )
        operation["responses"]["200"]["content"][ARROW] = {"schema": {"type": "string", "format": "binary"}}
        paths[f"/v1/models/{{name}}/{route}"] = {"post": operation}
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
