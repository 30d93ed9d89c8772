"""What a server and its client agree on."""

ARROW = "application/vnd.apache.arrow.stream"
TOKEN_VARIABLE = "ARIMAPLUS_TOKEN"
ERROR_HEADER = "X-Error-Type"  # the name of the error that a local model would have raised
RUN_HEADER = "X-Model-Run"  # which tells two versions of one number apart, if a model was deleted in between
MAX_BODY_BYTES = 8 << 20
MAX_SERIES = 10_000
MAX_DATA_ROWS = 50_000
_SHORT_NAMES = {"explain_forecast": "explain", "detect_anomalies": "anomalies"}


def route_of(method: str) -> str:
    """Return the last part of a method's path."""
    return _SHORT_NAMES.get(method, method.replace("_", "-"))
