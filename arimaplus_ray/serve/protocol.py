"""Request schemas, size limits, and the format of errors."""

import re
from typing import Annotated, Any, Literal, TypeVar

import orjson
from pydantic import BaseModel, ConfigDict, Field, StrictBool, ValidationError

from arimaplus_registry.errors import NotFoundError, RegistryError, StoreError

from ..errors import ArimaPlusError, DataError, OptionError, TooLargeError, UnknownSeriesError
from ..model.query import MAX_PATHS, MAX_QUANTILES
from ..model.wire import MAX_DATA_ROWS, MAX_SERIES, route_of

MAX_FIT_SERIES, MAX_FIT_POINTS = 2000, 2_000_000
MAX_FIELDS = 200
MAX_PAGE, MAX_OFFSET = 200, 100_000
TRACKED_SERIES, MAX_TRACKED_VERSIONS = 500, 30
MAX_ANSWER_ROWS = 500_000
MAX_STATE_TEXT = 6 << 20
MAX_STATE_BYTES = 32 << 20  # unpacked

Cell = str | int | float | bool | None  # so a body is at most three levels deep
Row = Annotated[dict[str, Cell], Field(max_length=MAX_FIELDS)]
Rows = Annotated[list[Row], Field(max_length=MAX_DATA_ROWS, fail_fast=True)]
Share = Annotated[float, Field(gt=0, lt=1)]
Quantiles = Annotated[list[Share], Field(max_length=MAX_QUANTILES, fail_fast=True)]
Level = Annotated[float, Field(ge=0, lt=1)]
History = Annotated[int | None, Field(ge=1, description="Only the last so many points of each history. Default: all.")]


class Selection(BaseModel):
    """The arguments that every method has."""

    model_config = ConfigDict(extra="forbid", strict=True)

    series: Annotated[list[Row], Field(max_length=MAX_SERIES, fail_fast=True)] | Row | None = Field(
        None, description="The id values of each series. Default: all.", examples=[[{"store": "north", "item": "tea"}]]
    )
    data: Rows | None = Field(
        None,
        description="Rows with the training table's column names: future covariates, or values to score.",
        examples=[[{"store": "north", "item": "tea", "date": "2025-01-06", "units": 41}]],
    )


class Levelled(Selection):
    """The arguments of a method that answers for any level of a hierarchy."""

    by: Annotated[list[str], Field(max_length=MAX_FIELDS)] | None = Field(
        None, description="Only the level with these ids; the grand total, if empty.", examples=[["store"]]
    )


class Ahead(Levelled):
    """The arguments that say from where to forecast, and how far."""

    horizon: Annotated[int, Field(ge=1)] | None = Field(
        None, description="Default: all that is stored. More steps are fitted on demand.", examples=[7]
    )
    observations: Rows | None = Field(None, description="Newer rows to start from, as after an update.")


class PathsRequest(Ahead):
    """The arguments of sample paths."""

    n: Annotated[int, Field(ge=1, le=MAX_PATHS)] = 100
    seed: Annotated[int, Field(ge=0, lt=1 << 32)] = 0


class ExplainRequest(Ahead):
    """The arguments of an explanation."""

    confidence_level: Level = 0.95
    history: History = None


class ForecastRequest(Ahead):
    """The arguments of a forecast."""

    confidence_level: Level = 0.95
    cumulative: StrictBool = Field(False, description="Each row is the sum of all steps up to it.")
    period: Annotated[str, Field(max_length=20)] | None = Field(
        None, description="Sum over each calendar period.", examples=["MONTHLY"]
    )
    quantiles: Quantiles | None = Field(
        None, description="Each adds a field such as quantile_0.9 to the rows.", examples=[[0.1, 0.5, 0.9]]
    )


class FitRequest(ForecastRequest):
    """Rows to train on and forecast. Any further field is a training option."""

    model_config = ConfigDict(extra="allow", strict=True)

    data: Rows = Field(description="The history.")
    future_data: Rows | None = Field(None, description="The future values of any covariates.")
    custom_holidays: Rows | None = Field(None, description="Rows with holiday_name and primary_date.")
    observations: None = None

    @property
    def training_options(self) -> dict[str, Any]:
        """What `Options` checks. The one that could name a file is a list of rows here."""
        return (self.model_extra or {}) | {"horizon": self.horizon, "custom_holidays": self.custom_holidays}

    @property
    def forecast_request(self) -> ForecastRequest:
        """The request to the model that was trained."""
        fields = {name: getattr(self, name) for name in ForecastRequest.model_fields}
        return ForecastRequest.model_construct(None, **fields | {"data": self.future_data})


class EvaluationRequest(Levelled):
    """The arguments of an evaluation. `data` holds the actual values."""

    horizon: Annotated[int, Field(ge=1)] | None = None
    confidence_level: Level = 0.95
    perform_aggregation: StrictBool = Field(True, description="A row for each series, not for each point.")
    quantiles: Quantiles | None = Field(None, description="Those of quantile_loss. Default: the nine deciles.")


class CandidatesRequest(Levelled):
    """The arguments of the trend models' statistics."""

    show_all_candidate_models: StrictBool = False


class IdsRequest(Levelled):
    """A selection, and which page of its ids."""

    data: None = None
    page: Annotated[int, Field(ge=0)] = 0


class EffectRequest(Levelled):
    """The arguments of a causal effect. `data` holds the actual values that followed the training rows."""

    confidence_level: Level = 0.95
    output_time_series: StrictBool = Field(False, description="A row for each compared point, not for each series.")


class Scoring(Levelled):
    """The arguments that say what is an anomaly, and what an alert."""

    anomaly_prob_threshold: Level = 0.95
    alert_threshold: Annotated[float, Field(gt=0)] = 1.0
    direction: Literal["both", "up", "down"] = "both"
    min_change: Annotated[float, Field(ge=0)] = 0.0
    accept_after: Annotated[str, Field(max_length=29)] | None = Field(
        None, description="When a lasting change becomes the new normal.", examples=["6h"]
    )
    ignore_periods: Annotated[list[list[str]], Field(max_length=MAX_FIELDS)] | None = Field(
        None, description="Pairs of first and last time.", examples=[[["2025-01-06 02:00", "2025-01-06 04:00"]]]
    )
    alert_rules: Rows | None = Field(None, description="Rows of some ids, with settings or with a start and an end.")


class AnomalyRequest(Scoring):
    """The arguments of anomaly detection. Without `data`, the history is scored. Alerts need `sequential`."""

    sequential: StrictBool = Field(False, description="Score each row given the rows before it.")
    history: History = None


class MonitorRequest(Scoring):
    """New rows, and the state that the last answer gave. The rows say which series are concerned."""

    series: None = None
    by: None = None
    state: Annotated[str, Field(max_length=MAX_STATE_TEXT)] | None = Field(None, description="Omit it at the start.")
    silent_after: Annotated[int, Field(ge=1)] | None = Field(
        None, description="List series that missed so many points."
    )
    now: Annotated[str, Field(max_length=64)] | None = Field(None, description="Up to when. Default: the newest row.")


class ListingRequest(Selection):
    """Which series to list, in what order, and which page of them."""

    series: None = None
    data: None = None
    search: Annotated[str, Field(max_length=200)] = Field("", description="Words that the ids must hold, in any case.")
    order: Literal["size", "concern", "id"] = "size"
    within: Row | None = Field(
        None, description="The ids of a total, to list its children; or all below it, in a search or by concern."
    )
    along: Annotated[str, Field(max_length=200)] | None = Field(None, description="The id to split that total by.")
    offset: Annotated[int, Field(ge=0, le=MAX_OFFSET)] = 0
    limit: Annotated[int, Field(ge=1, le=MAX_PAGE)] = 50


class OverviewRequest(Selection):
    """One series, and any future covariates. By default, their latest cycles repeat."""

    series: Row = Field({}, description="Its id values.", examples=[{"store": "north", "item": "tea"}])


class TrackRequest(Selection):
    """How the `last` versions did, on one series or on the largest."""

    series: Row | None = Field(None, description=f"Its id values. Default: the {TRACKED_SERIES} largest series.")
    data: None = None
    last: Annotated[int, Field(ge=1, le=MAX_TRACKED_VERSIONS)] = 10


_REQUESTS: dict[str, type[Selection]] = {
    "forecast": ForecastRequest,
    "sample_paths": PathsRequest,
    "explain_forecast": ExplainRequest,
    "detect_anomalies": AnomalyRequest,
    "evaluate": EvaluationRequest,
    "causal_effect": EffectRequest,
    "monitor": MonitorRequest,
    "arima_evaluate": CandidatesRequest,
    **dict.fromkeys(("arima_coefficients", "change_points", "component_shares"), Levelled),
    "holiday_info": Selection,
    "series": ListingRequest,
    "ids": IdsRequest,
    "overview": OverviewRequest,
    "track": TrackRequest,
}
ROUTES = {route_of(method): (method, kind) for method, kind in _REQUESTS.items()}
CODES = {
    401: "unauthorized",
    403: "forbidden",
    404: "not_found",
    405: "method_not_allowed",
    406: "not_acceptable",
    413: "too_large",
    422: "invalid_argument",
    500: "internal",
    503: "unavailable",
}
Body = TypeVar("Body", bound=Selection)


class HttpError(ArimaPlusError):
    """An error with the HTTP status to reply with."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status

    def __reduce__(self) -> tuple[Any, ...]:
        return HttpError, (self.status, str(self))


def parse_body(kind: type[Body], content: bytes) -> Body:
    """Validate a JSON body; an empty one means all defaults."""
    try:
        return kind.model_validate(orjson.loads(content or b"{}"))
    except orjson.JSONDecodeError as error:
        raise HttpError(422, f"The body is not valid JSON: {error}.") from None
    except ValidationError as error:
        faults = error.errors(include_url=False, include_input=False)
        fault = max(faults, key=lambda fault: (fault["type"].endswith("too_long"), len(fault["loc"])))
        where = ".".join(
            str(part)[:60] for part in fault["loc"] if not re.search(r"\[|^(str|int|float|bool)$", str(part))
        )
        raise HttpError(
            413 if fault["type"].endswith("too_long") else 422, f"{where or 'The body'}: {fault['msg']}."
        ) from None


def describe_failure(error: Exception, root: str) -> tuple[int, str]:
    """Return the status and message for an error, without revealing the store's location or a traceback."""
    if isinstance(error, HttpError):
        return error.status, str(error)
    if isinstance(error, NotFoundError | UnknownSeriesError):
        return 404, str(error).replace(root.rstrip("/") + "/", "")[:2000]
    if isinstance(error, OptionError | DataError):
        return 413 if isinstance(error, TooLargeError) else 422, str(error)[:2000]
    if isinstance(error, StoreError | TimeoutError):
        return 503, "The model store cannot be reached just now. Try again shortly."
    if isinstance(error, RegistryError):
        return 503, "The stored model cannot be read. The server's log names the file."
    return 500, "The server failed. Its log has the details."


def error_body(status: int, message: str) -> dict[str, Any]:
    """Return the JSON of an error."""
    return {"error": {"status": status, "code": CODES[status], "message": message.encode(errors="replace").decode()}}
